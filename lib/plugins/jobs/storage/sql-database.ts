import { setTimeout as sleep } from 'node:timers/promises';
import { sql, type RawBuilder } from 'kysely';
import { settlesWithin } from '../../../core/kernel';
import {
  createBuilder,
  execute,
  OwnTables,
  type Builder,
  type Dialect,
  type SqlProvider,
  type Values,
} from '../../../data/sql';
import type { Transactions } from '../../../data/transactions';
import type { JobReference } from './job-store';
import { JOB_TABLES } from './sql-tables';

export type Sql = RawBuilder<unknown>;
/** Runs a statement on the connection that the work was given. */
export type Run = (statement: Sql) => Promise<{ rows: Values[]; count: number }>;
type Work<T> = (run: Run) => Promise<T>;

const CONFLICT_RETRIES = 5;
/** A worker's statement that takes longer than this is on a dead connection, or behind a stuck lock. */
const STATEMENT_LIMIT = 60_000;

export const referenceOf = (row: Values): JobReference => ({
  id: row.id as string,
  name: row.name as string,
  version: Number(row.version),
  priority: 0 - Number(row.precedence),
});

/** The database that holds the jobs: its transactions, and the pieces of SQL in which the three kinds differ. */
export class SqlDatabase {
  readonly #transactions: Transactions;
  readonly #compiler: Builder;

  readonly provider: SqlProvider;
  readonly dialect: Dialect;
  readonly tables: OwnTables;
  /** The jobs, for a statement that names ids. On any other index MySQL would lock rows that it only passes. */
  readonly jobsById: Sql;
  readonly forUpdate: Sql;
  readonly skipLocked: Sql;

  constructor(transactions: Transactions, provider: SqlProvider) {
    const { dialect } = provider;
    this.#transactions = transactions;
    this.#compiler = createBuilder(dialect, () => Promise.reject(new Error('This builder only compiles.')));
    this.provider = provider;
    this.dialect = dialect;
    this.tables = new OwnTables(transactions, provider, JOB_TABLES);
    this.jobsById = this.jobsBy('primary');
    // SQLite has one writer, so its rows need no locks.
    this.forUpdate = sql.raw(dialect === 'sqlite' ? '' : 'for update');
    this.skipLocked = sql.raw(dialect === 'sqlite' ? '' : 'for update skip locked');
  }

  /** The time by the database's clock, so that the replicas' clocks need not agree. */
  get now(): Sql {
    if (this.dialect === 'sqlite') return sql`${Date.now()}`;
    return this.dialect === 'postgres'
      ? sql`floor(extract(epoch from statement_timestamp()) * 1000)::bigint`
      : sql`(timestampdiff(microsecond, '1970-01-01', utc_timestamp(3)) div 1000)`;
  }

  jobsBy(index: 'primary' | 'ravel_jobs_v1_ready' | 'ravel_jobs_v1_time'): Sql {
    return sql.raw(this.dialect === 'mysql' ? `ravel_jobs_v1 force index (${index})` : 'ravel_jobs_v1');
  }

  /** Follows a column's name. The list must not be empty. */
  among(values: readonly string[]): Sql {
    if (this.dialect !== 'postgres') return sql`in (${sql.join(values)})`;
    // If the planner saw how long the list is, it would often read the whole table in place of the index.
    return sql`= any((select ${values}::text[])::text[])`;
  }

  /** Ends an insert, so that a row which has the same key is locked and changed. */
  onConflict(key: string, change: Sql): Sql {
    return this.dialect === 'mysql'
      ? sql`on duplicate key update ${change}`
      : sql`on conflict (${sql.raw(key)}) do update set ${change}`;
  }

  /** Writes in the caller's transaction, which this database joins and commits last in, or else in a new one. */
  async join<T>(work: Work<T>): Promise<T> {
    const transactions = this.#transactions;
    const { name } = this.provider;
    if (!this.tables.isReady) await this.tables.ensure();
    const options = transactions.isOpen()
      ? {}
      : ({ retries: CONFLICT_RETRIES, isolation: 'read committed' } as const);
    return transactions.db.scoped(name, options, ({ transaction }) => {
      transactions.commitLast(name);
      return work(this.#runOn(transaction[name]));
    });
  }

  /** Reads in the caller's transaction if that is open on this database, so that it sees its own jobs. */
  async read<T>(work: Work<T>): Promise<T> {
    const { db } = this.#transactions;
    const { name } = this.provider;
    if (!this.#transactions.isOpen(name)) return this.apart(work, true);
    if (!this.tables.isReady) await this.tables.ensure();
    return db.scoped(name, ({ transaction }) => work(this.#runOn(transaction[name])));
  }

  /** Runs a worker's own statements in a transaction apart from the app's, and again after a deadlock. */
  async apart<T>(work: Work<T>, readOnly = false): Promise<T> {
    const transactions = this.#transactions;
    const { name } = this.provider;
    if (!this.tables.isReady) await this.tables.ensure();
    if (transactions.isSandboxed) {
      return transactions.db.scoped(name, { propagation: 'new' }, ({ transaction }) =>
        work(this.#runOn(transaction[name])),
      );
    }
    for (let attempt = 0; ; attempt++) {
      try {
        return await transactions.outside(() => this.#transact(work, readOnly));
      } catch (error) {
        if (attempt === CONFLICT_RETRIES || !this.provider.isRetryable(error)) throw error;
        await sleep(Math.random() * 10 * 2 ** attempt);
      }
    }
  }

  async #transact<T>(work: Work<T>, readOnly: boolean): Promise<T> {
    const source = this.#transactions.sourceNamed(this.provider.name, 'The job queue');
    // At MySQL's default level, a claim would lock the gaps of the index, and so block the adding of jobs.
    const branch = await source.begin({ isolation: 'read committed', readOnly });
    let isExiting = false;
    const done = work(this.#runOn(branch.connection)).then(async (result) => {
      if (isExiting) return result;
      isExiting = true;
      await branch.exit(true);
      return result;
    });
    try {
      if (await settlesWithin(STATEMENT_LIMIT, done)) return await done;
      throw new Error(`The database gave no answer within ${STATEMENT_LIMIT} ms.`);
    } finally {
      if (!isExiting) {
        isExiting = true;
        await branch.exit(false).catch(() => {});
      }
    }
  }

  #runOn(connection: unknown): Run {
    return async (statement) => {
      const result = await execute(this.dialect, connection, statement.compile(this.#compiler));
      return { rows: result.rows, count: Number(result.numAffectedRows ?? 0) };
    };
  }
}
