import { sql } from 'kysely';
import type { Values } from './sql-types';
import {
  BATCH_SIZE,
  ENCODED_CRASH,
  type JobReference,
  type JobUpkeep,
  type NewJob,
  type PollResult,
  type StoredState,
} from './job-store';
import { referenceOf, SLOW_TIMEOUT, type Run, type Sql, type SqlDatabase } from './sql-database';
import { insertJobs, isInState } from './sql-records';
import { TIME_OFFSETS } from './stored-name';

/** Ends the database sessions of jobs whose lease has ended. It never rejects. */
type EndSessions = (jobs: readonly JobReference[]) => Promise<void>;

const REFERENCE = sql.raw('id, name, version, precedence');
/** The most ended leases that one sweep deletes on MySQL. */
const MAX_SWEPT_LEASES = 100_000;

/** Promotes, recovers and deletes jobs in the table. Any number of replicas may do so at once. */
export class SqlUpkeep implements JobUpkeep {
  readonly #database: SqlDatabase;
  readonly #endSessions: EndSessions;

  constructor(database: SqlDatabase, endSessions: EndSessions) {
    this.#database = database;
    this.#endSessions = endSessions;
  }

  /** This one read is all that an idle worker does. */
  async poll(names: readonly string[]): Promise<PollResult> {
    const database = this.#database;
    const columns = [
      ...TIME_OFFSETS.flatMap((offset, at) => {
        const isScheduled = sql`${isInState('scheduled')} and state_time >= ${sql.lit(offset)}`;
        const dueAt = this.#earliest(sql`state_time - ${sql.lit(offset)}`, isScheduled, 1);
        return [
          sql`(${dueAt}) - ${database.now} as ${sql.id(`due_in_${at}`)}`,
          sql`(${this.#earliest(sql`id`, this.#hasExpired(offset), 1)}) as ${sql.id(`expired_${at}`)}`,
        ];
      }),
      ...names.map((name, at) => sql`(${database.firstReady(sql`id`, name, 1)}) as ${sql.id(`ready_${at}`)}`),
    ];
    const { rows } = await database.separately((run) => run(sql`select ${sql.join(columns)}`), {
      readOnly: true,
    });
    const [row = {}] = rows;
    return {
      readyNames: names.filter((_, at) => row[`ready_${at}`]),
      nextDueIn: Math.min(...TIME_OFFSETS.map((_, at) => Number(row[`due_in_${at}`] ?? Infinity))),
      hasExpiredLease: TIME_OFFSETS.some((_, at) => row[`expired_${at}`]),
    };
  }

  promote(): Promise<JobReference[]> {
    const database = this.#database;
    return database.separately(async (run) => {
      const rows = await this.#atEachOffset(run, (offset) => {
        const due = this.#earliest(REFERENCE, this.#isPast('scheduled', offset), BATCH_SIZE);
        return sql`${due} ${database.skipLocked}`;
      });
      const jobs = rows.map(referenceOf);
      if (jobs.length > 0)
        await run(sql`update ${database.jobsById} set state = 'ready' where ${this.#isAmong(jobs)}`);
      return jobs;
    });
  }

  async recover(): Promise<(JobReference & { hasFailed: boolean })[]> {
    const database = this.#database;
    // The rows are found without locks and then locked by id, which is the order of a job's own completion.
    const found = await database.separately(
      (run) =>
        this.#atEachOffset(run, (offset) => this.#earliest(REFERENCE, this.#hasExpired(offset), BATCH_SIZE)),
      { readOnly: true },
    );
    if (found.length === 0) return [];
    // A frozen worker keeps its locks, and one of them may be on the job's own row.
    await this.#endSessions(found.map(referenceOf));
    return database.separately(async (run) => {
      const rows = await this.#atEachOffset(
        run,
        (offset) => sql`
          select ${REFERENCE}, attempts, max_attempts from ${database.jobsById}
          where ${this.#isAmong(found)} and ${this.#hasExpired(offset)} ${database.skipLocked}`,
      );
      if (rows.length === 0) return [];
      await run(sql`
        update ${database.jobsById}
        set state = case when attempts < max_attempts then 'ready' else 'failed' end,
          version = version + 1, error = ${ENCODED_CRASH}, state_time = ${database.now}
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
    const limit = database.deleteLimit(BATCH_SIZE);
    const sweep = async (run: Run): Promise<number> => {
      if (state === 'done') {
        await run(sql`
          delete from ravel_job_leases_v1 where ends_at < ${database.now} ${database.deleteLimit(MAX_SWEPT_LEASES)}`);
      }
      const isOld = sql`${isInState(state)} and state_time <= ${database.now} - ${age}`;
      const { rows } = await run(this.#earliest(sql`id, key_hash`, isOld, BATCH_SIZE));
      if (rows.length === 0) return 0;
      // Keys are locked before jobs, as they are when a job is added.
      const keyed = rows.filter((row) => row.key_hash !== null);
      if (keyed.length > 0) {
        await run(sql`
          delete from ravel_job_keys_v1
          where key_hash ${database.among(keyed.map((row) => row.key_hash as string))}
            and job_id ${database.among(keyed.map((row) => row.id as string))} ${limit}`);
      }
      await run(sql`delete from ravel_jobs_v1 where ${this.#isAmong(rows)} and state = ${state} ${limit}`);
      return rows.length;
    };
    return database.separately(sweep, { timeout: SLOW_TIMEOUT });
  }

  lastTick(name: string): Promise<{ last: number; now: number }> {
    const database = this.#database;
    return database.separately(async (run) => {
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
    return this.#database.separately(async (run) => {
      const { count } = await run(
        sql`update ravel_job_ticks_v1 set last_tick = ${now} where name = ${job.name} and last_tick = ${last}`,
      );
      if (count > 0) await run(insertJobs(this.#database, [job]));
      return count > 0;
    });
  }

  readTicks(): Promise<{ entries: Map<string, number>; now: number }> {
    const database = this.#database;
    const read = async (run: Run): ReturnType<JobUpkeep['readTicks']> => {
      const ticks = await run(sql`select name, last_tick from ravel_job_ticks_v1`);
      const clock = await run(sql`select ${database.now} as present`);
      return {
        entries: new Map(ticks.rows.map((row) => [row.name as string, Number(row.last_tick)])),
        now: Number(clock.rows[0]?.present),
      };
    };
    return database.separately(read, { readOnly: true });
  }

  writeTicks(entries: ReadonlyMap<string, number>): Promise<void> {
    const database = this.#database;
    return database.separately(async (run) => {
      for (const [name, value] of entries) {
        await run(sql`
          insert into ravel_job_ticks_v1 (name, last_tick) values (${name}, ${value})
          ${database.onConflict('name', sql`last_tick = ${value}`)}`);
      }
    });
  }

  /** Ordinary and restricted jobs are in two ranges of the index, and one query for both would read neither in order. */
  async #atEachOffset(run: Run, queryAt: (offset: number) => Sql): Promise<Values[]> {
    const rows = [];
    for (const offset of TIME_OFFSETS) rows.push(...(await run(queryAt(offset))).rows);
    return rows;
  }

  #isPast(state: StoredState, offset: number): Sql {
    const start = sql.lit(offset);
    return sql`${isInState(state)} and state_time between ${start} and ${this.#database.now} + ${start}`;
  }

  #hasExpired(offset: number): Sql {
    const { now } = this.#database;
    return sql`${this.#isPast('running', offset)} and not exists (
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
