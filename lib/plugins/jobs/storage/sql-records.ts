import { sql } from 'kysely';
import type { Database } from 'ravel';
import type { Values } from './sql-types';
import type { JobRecords, JobReference, NewJob, StoredJob, StoredState } from './job-store';
import { referenceOf, type Run, type Sql, type SqlDatabase } from './sql-database';
import { isRestricted, RESTRICTED_TIME_OFFSET } from './stored-name';

export const JOB_COLUMNS = sql.raw('id, name, queue, state, attempts, payload, error, trace, run_at');

export const storedJobOf = ({ run_at: runAt, attempts, ...rest }: Values): StoredJob =>
  ({ ...rest, attempts: Number(attempts), runAt: Number(runAt) }) as StoredJob;

export function insertJobs(database: SqlDatabase, jobs: readonly NewJob[]): Sql {
  const rowOf = (job: NewJob): Sql => {
    const timeAfter = (offset: number): Sql =>
      job.at === undefined ? sql`${database.now} + ${job.delay + offset}` : sql`${job.at + offset}`;
    const stateTime = timeAfter(isRestricted(job.name) ? RESTRICTED_TIME_OFFSET : 0);
    return sql`(${job.id}, ${job.name}, ${job.queue}, ${job.state}, 0, ${0 - job.priority}, 0, ${timeAfter(0)},
      ${stateTime}, ${job.keyHash}, ${job.payload}, ${job.trace})`;
  };
  return sql`
    insert into ravel_jobs_v1
      (id, name, queue, state, version, precedence, attempts, run_at, state_time, key_hash, payload, trace)
    values ${sql.join(jobs.map(rowOf))}`;
}

/** Adds, reads and changes jobs in the table, as part of the caller's transaction. */
export class SqlRecords implements JobRecords {
  readonly #database: SqlDatabase;
  readonly #db: Database;

  constructor(database: SqlDatabase, db: Database) {
    this.#database = database;
    this.#db = db;
  }

  add(job: NewJob, stored: (id: string) => void): Promise<string> {
    return this.#database.write(async (run) => {
      const holder = job.keyHash === null ? job.id : await this.#takeKey(run, job);
      if (holder !== job.id) return holder;
      await run(insertJobs(this.#database, [job]));
      void this.#db.afterCommit(() => stored(job.id));
      return job.id;
    });
  }

  addAll(jobs: readonly NewJob[], stored: () => void): Promise<void> {
    return this.#database.write(async (run) => {
      await run(insertJobs(this.#database, jobs));
      void this.#db.afterCommit(stored);
    });
  }

  async get(id: string): Promise<StoredJob | undefined> {
    const query = sql`select ${JOB_COLUMNS} from ravel_jobs_v1 where id = ${id}`;
    const { rows } = await this.#database.read((run) => run(query));
    return rows.map(storedJobOf)[0];
  }

  retry(id: string): Promise<JobReference | undefined> {
    const database = this.#database;
    return database.write(async (run) => {
      const { count } = await run(sql`
        update ${database.jobsById}
        set state = 'ready', version = version + 1, attempts = 0, run_at = ${database.now}
        where id = ${id} and state in ('failed', 'cancelled')`);
      if (count === 0) return undefined;
      const { rows } = await run(
        sql`select id, name, version, precedence from ravel_jobs_v1 where id = ${id}`,
      );
      return rows.map(referenceOf)[0];
    });
  }

  cancel(id: string): Promise<boolean> {
    const database = this.#database;
    return database.write(async (run) => {
      const { count } = await run(sql`
        update ${database.jobsById}
        set state = 'cancelled', version = version + 1, state_time = ${database.now}
        where id = ${id} and state in ('scheduled', 'ready')`);
      return count > 0;
    });
  }

  /** Gives the id of the job that has the key: one that is waiting for its first run, or else the new one. */
  async #takeKey(run: Run, { id, keyHash }: NewJob): Promise<string> {
    const database = this.#database;
    await run(sql`
      insert into ravel_job_keys_v1 (key_hash, job_id) values (${keyHash}, ${id})
      ${database.onConflict('key_hash', sql`job_id = ravel_job_keys_v1.job_id`)}`);
    const keys = await run(
      sql`select job_id from ravel_job_keys_v1 where key_hash = ${keyHash} ${database.forUpdate}`,
    );
    const holder = keys.rows[0]?.job_id as string;
    if (holder === id || (await this.#lockIfUnstarted(run, holder))) return holder;
    await run(sql`update ravel_job_keys_v1 set job_id = ${id} where key_hash = ${keyHash}`);
    return id;
  }

  /** The lock keeps the job from starting before the caller commits, so the job sees what the caller wrote. */
  async #lockIfUnstarted(run: Run, id: string): Promise<boolean> {
    const { dialect, jobsById, forUpdate } = this.#database;
    if (dialect === 'mysql') {
      // MySQL would keep the lock on a job that has started too, and so hold up that job's completion.
      const { rows } = await run(sql`select 1 from ravel_jobs_v1 where id = ${id} and version > 0`);
      if (rows.length > 0) return false;
    }
    const { rows } = await run(sql`select 1 from ${jobsById} where id = ${id} and version = 0 ${forUpdate}`);
    return rows.length > 0;
  }
}

/** The condition repeats that of the partial index, because SQLite doesn't infer the one from the other. */
export function isInState(state: StoredState): Sql {
  return state === 'ready' ? sql`state = 'ready'` : sql`(state = ${sql.lit(state)} and state <> 'ready')`;
}
