import { createHash } from 'node:crypto';
import { sql } from 'kysely';
import type { JobReference } from './job-store';
import type { Run, Sql, SqlDatabase } from './sql-database';

type JobVersion = Pick<JobReference, 'id' | 'version'>;

const MYSQL_NO_SUCH_SESSION = 1094;

/** 60 bits, so that it is a positive bigint. */
const lockKeyOf = ({ id, version }: JobVersion): string =>
  String(BigInt(`0x${createHash('sha256').update(`${id} ${version}`).digest('hex').slice(0, 15)}`));

const mysqlLockOf = (job: JobVersion): string => `ravel.job.${lockKeyOf(job)}`;

/**
 * Finds the database session in which a job's transaction runs, from any replica. The transaction takes an
 * advisory lock that is named after the claim, and the server tells who holds it. SQLite has no sessions.
 */
export class SqlSessions {
  readonly #database: SqlDatabase;

  constructor(database: SqlDatabase) {
    this.#database = database;
  }

  /**
   * Marks the connection of the caller's transaction as this claim's, until the transaction ends. On MySQL only
   * one connection can have the mark, so this gives false for a second transaction beside the first.
   */
  async mark(job: JobVersion): Promise<boolean> {
    const database = this.#database;
    if (database.dialect === 'postgres') {
      await database.read((run) => run(sql`select pg_advisory_xact_lock_shared(${lockKeyOf(job)}::bigint)`));
      return true;
    }
    database.runAfterTransaction(`do release_lock('${mysqlLockOf(job)}')`);
    const { rows } = await database.read((run) => run(sql`select get_lock(${mysqlLockOf(job)}, 0) as taken`));
    return Number(rows[0]?.taken) === 1;
  }

  /** Resolves once the server has answered on this connection. The answer queues behind a running statement. */
  async ping(connection: unknown): Promise<void> {
    const client = connection as { query(text: string): Promise<unknown>; ping(): Promise<unknown> };
    // Neither is a statement, so neither changes the transaction, or fails in one that has had an error.
    await (this.#database.dialect === 'postgres' ? client.query(';') : client.ping());
  }

  /** Whether the server is running a statement for the claim. */
  isExecuting(job: JobVersion): Promise<boolean> {
    const query =
      this.#database.dialect === 'postgres'
        ? sql`select 1 from pg_stat_activity where pid in (${this.#postgresHolders([job])}) and state not like 'idle%'`
        : sql`select 1 from information_schema.processlist
            where id = is_used_lock(${mysqlLockOf(job)}) and command <> 'Sleep'`;
    return this.#database.separately(async (run) => (await run(query)).rows.length > 0);
  }

  /** Ends the claims' sessions, which rolls their transactions back and frees their locks. */
  async terminate(jobs: readonly JobVersion[]): Promise<void> {
    const { dialect } = this.#database;
    if (dialect === 'sqlite' || jobs.length === 0) return;
    await this.#database.separately<unknown>((run) =>
      dialect === 'postgres'
        ? run(sql`select pg_terminate_backend(pid) from (${this.#postgresHolders(jobs)}) holders`)
        : this.#killOnMysql(run, jobs),
    );
  }

  #postgresHolders(jobs: readonly JobVersion[]): Sql {
    return sql`
      select pid from pg_locks where locktype = 'advisory' and objsubid = 1
        and ((classid::bigint << 32) | objid::bigint) = any(${jobs.map(lockKeyOf)}::bigint[])`;
  }

  async #killOnMysql(run: Run, jobs: readonly JobVersion[]): Promise<void> {
    for (const job of jobs) {
      const { rows } = await run(sql`select is_used_lock(${mysqlLockOf(job)}) as holder`);
      const holder = Number(rows[0]?.holder);
      if (!holder) continue;
      await run(sql`kill ${sql.lit(holder)}`).catch((error: { errno?: number }) => {
        if (error.errno !== MYSQL_NO_SUCH_SESSION) throw error as Error;
      });
    }
  }
}
