import { sql } from 'kysely';
import {
  BATCH_SIZE,
  type JobReference,
  type JobUpkeep,
  type NewJob,
  type PollResult,
  type StoredState,
} from './job-store';
import { firstReady } from './sql-claims';
import { referenceOf, type Sql, type SqlDatabase } from './sql-database';
import { insertJob, isInState } from './sql-records';

/** Promotes, recovers and deletes jobs in the table. Any number of replicas may do so at once. */
export class SqlUpkeep implements JobUpkeep {
  readonly #database: SqlDatabase;

  constructor(database: SqlDatabase) {
    this.#database = database;
  }

  /** This one read is all that an idle worker does. */
  async poll(names: readonly string[]): Promise<PollResult> {
    const database = this.#database;
    const columns = [
      sql`(${this.#earliest(sql`state_time`, isInState('scheduled'), 1)}) - ${database.now} as due_in`,
      sql`(${this.#earliest(sql`id`, this.#hasExpired, 1)}) as expired`,
      ...names.map(
        (name, at) => sql`(${firstReady(database, sql`id`, name, 1)}) as ${sql.id(`ready_${at}`)}`,
      ),
    ];
    const { rows } = await database.apart((run) => run(sql`select ${sql.join(columns)}`), true);
    const [row = {}] = rows;
    return {
      readyNames: names.filter((_, at) => row[`ready_${at}`]),
      nextDueIn: Number(row.due_in ?? Infinity),
      hasExpiredLease: !!row.expired,
    };
  }

  promote(): Promise<JobReference[]> {
    const database = this.#database;
    return database.apart(async (run) => {
      const isDue = sql`${isInState('scheduled')} and state_time <= ${database.now}`;
      const due = this.#earliest(sql`id, name, version, precedence`, isDue, BATCH_SIZE);
      const jobs = (await run(sql`${due} ${database.skipLocked}`)).rows.map(referenceOf);
      if (jobs.length > 0)
        await run(sql`update ${database.jobsById} set state = 'ready' where ${this.#isAmong(jobs)}`);
      return jobs;
    });
  }

  recover(error: string): Promise<(JobReference & { hasFailed: boolean })[]> {
    const database = this.#database;
    return database.apart(async (run) => {
      // The rows are found without locks and then locked by id, which is the order of a job's own completion.
      const { rows: found } = await run(this.#earliest(sql`id`, this.#hasExpired, BATCH_SIZE));
      if (found.length === 0) return [];
      const { rows } = await run(sql`
        select id, name, version, precedence, attempts, max_attempts from ${database.jobsById}
        where ${this.#isAmong(found)} and ${this.#hasExpired} ${database.skipLocked}`);
      if (rows.length === 0) return [];
      await run(sql`
        update ${database.jobsById}
        set state = case when attempts < max_attempts then 'ready' else 'failed' end,
          version = version + 1, error = ${error}, state_time = ${database.now}
        where ${this.#isAmong(rows)}`);
      return rows.map((row) => ({
        ...referenceOf(row),
        version: Number(row.version) + 1,
        hasFailed: Number(row.attempts) >= Number(row.max_attempts),
      }));
    });
  }

  sweep(state: StoredState, age: number): Promise<number> {
    const database = this.#database;
    return database.apart(async (run) => {
      if (state === 'done') await run(sql`delete from ravel_job_leases_v1 where ends_at < ${database.now}`);
      const isOld = sql`${isInState(state)} and state_time <= ${database.now} - ${age}`;
      const { rows } = await run(this.#earliest(sql`id, key_hash`, isOld, BATCH_SIZE));
      if (rows.length === 0) return 0;
      // Keys are locked before jobs, as they are when a job is added.
      const keyed = rows.filter((row) => row.key_hash !== null);
      if (keyed.length > 0) {
        await run(sql`
          delete from ravel_job_keys_v1
          where key_hash ${database.among(keyed.map((row) => row.key_hash as string))}
            and job_id ${database.among(keyed.map((row) => row.id as string))}`);
      }
      await run(sql`delete from ravel_jobs_v1 where ${this.#isAmong(rows)} and state = ${state}`);
      return rows.length;
    });
  }

  lastTick(name: string): Promise<{ last: number; now: number }> {
    const database = this.#database;
    return database.apart(async (run) => {
      const read = (): Sql =>
        sql`select last_tick, ${database.now} as present from ravel_job_ticks_v1 where name = ${name}`;
      let [row] = (await run(read())).rows;
      if (!row) {
        await run(sql`
          insert into ravel_job_ticks_v1 (name, last_tick) values (${name}, ${database.now})
          ${database.onConflict('name', sql`last_tick = ravel_job_ticks_v1.last_tick`)}`);
        [row] = (await run(read())).rows;
      }
      return { last: Number(row?.last_tick), now: Number(row?.present) };
    });
  }

  tick(job: NewJob, last: number, now: number): Promise<boolean> {
    return this.#database.apart(async (run) => {
      const { count } = await run(
        sql`update ravel_job_ticks_v1 set last_tick = ${now} where name = ${job.name} and last_tick = ${last}`,
      );
      if (count > 0) await run(insertJob(this.#database, job));
      return count > 0;
    });
  }

  get #hasExpired(): Sql {
    const { now } = this.#database;
    return sql`${isInState('running')} and state_time < ${now} and not exists (
      select 1 from ravel_job_leases_v1 lease
      where job_id = ravel_jobs_v1.id and lease.version = ravel_jobs_v1.version and ends_at >= ${now})`;
  }

  #earliest(columns: Sql, condition: Sql, limit: number): Sql {
    return sql`
      select ${columns} from ${this.#database.jobsBy('ravel_jobs_v1_time')} where ${condition}
      order by state_time limit ${sql.lit(limit)}`;
  }

  #isAmong(jobs: readonly { id?: unknown }[]): Sql {
    return sql`id ${this.#database.among(jobs.map(({ id }) => id as string))}`;
  }
}
