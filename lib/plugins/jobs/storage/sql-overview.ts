import { sql } from 'kysely';
import type { Values } from './sql-types';
import {
  MAX_COUNTED,
  STORED_STATES,
  type Counts,
  type JobOverview,
  type StoredFilter,
  type StoredJob,
  type StoredState,
} from './job-store';
import type { Run, Sql, SqlDatabase } from './sql-database';
import { isInState, JOB_COLUMNS, storedJobOf } from './sql-records';
import { LISTED } from './sql-tables';
import { TIME_OFFSETS } from './stored-name';

/** For the longest wait, how many of a name's ready jobs are looked at, in each of two orders. */
const MAX_SAMPLED_JOBS = 1000;

const newestFirst = (a: string, b: string): number => (a < b ? 1 : -1);

/** Lists and counts the jobs in the table. Only an exact count costs more as the table grows. */
export class SqlOverview implements JobOverview {
  readonly #database: SqlDatabase;
  /** Orders of the listing index. Those for one name leave the name out, since MariaDB would otherwise sort. */
  readonly #byNameAndId: Sql;
  readonly #newestFirst: Sql;
  readonly #oldestFirst: Sql;

  constructor(database: SqlDatabase) {
    const isPostgres = database.dialect === 'postgres';
    this.#database = database;
    const idDescending = `id desc${isPostgres ? ' nulls last' : ''}`;
    this.#byNameAndId = sql.raw(`order by name desc, ${idDescending}`);
    this.#newestFirst = sql.raw(`order by ${idDescending}`);
    this.#oldestFirst = sql.raw(`order by id${isPostgres ? ' nulls first' : ''}`);
  }

  list(filter: StoredFilter): Promise<StoredJob[]> {
    return this.#database.read(async (run) => {
      const ids = (await this.#newestIds(run, filter)).sort(newestFirst).slice(0, filter.limit);
      if (ids.length === 0) return [];
      const { rows } = await run(
        sql`select ${JOB_COLUMNS} from ravel_jobs_v1 where id ${this.#database.among(ids)}`,
      );
      // A job may have moved on between the two reads.
      const jobs = rows.map(storedJobOf).filter(({ state }) => filter.states?.includes(state) ?? true);
      return jobs.sort((a, b) => newestFirst(a.id, b.id));
    });
  }

  async counts(): Promise<Counts> {
    const query = sql`select state, count(*) as total from ravel_jobs_v1 group by state`;
    const { rows } = await this.#database.read((run) => run(query));
    return Object.fromEntries(rows.map(({ state, total }) => [state as StoredState, Number(total)]));
  }

  async boundedCounts(names?: readonly string[]): Promise<Counts> {
    const selections = names?.map((name) => sql`name = ${name} ${this.#newestFirst}`) ?? [
      sql`1 = 1 ${this.#byNameAndId}`,
    ];
    const totalIn = (state: StoredState): Sql => {
      const counts = selections.map(
        (selection) => sql`(select count(*) from (
          select 1 as one ${this.#listed(state)} and ${selection} limit ${sql.lit(MAX_COUNTED + 1)}
        ) counted)`,
      );
      return sql`${sql.join(counts, sql` + `)} as ${sql.id(state)}`;
    };
    // One statement sees one moment, so a job that changes its state is counted once.
    const { rows } = await this.#database.read((run) =>
      run(sql`select ${sql.join(STORED_STATES.map(totalIn))}`),
    );
    return Object.fromEntries(STORED_STATES.map((state) => [state, Number(rows[0]?.[state])]));
  }

  async estimatedCounts(): Promise<Counts> {
    const counts = await this.boundedCounts();
    for (const state of STORED_STATES) {
      const counted = counts[state] ?? 0;
      if (counted > MAX_COUNTED) counts[state] = Math.max(counted, await this.#estimate(state));
    }
    return counts;
  }

  longestWait(): Promise<number> {
    const database = this.#database;
    return database.read(async (run) => {
      // With no worker running, a job that has fallen due is still scheduled.
      const dueTimes = TIME_OFFSETS.map(
        (offset) => sql`select min(state_time) - ${sql.lit(offset)} from ravel_jobs_v1
          where ${isInState('scheduled')} and state_time >= ${sql.lit(offset)}`,
      );
      for (const name of await this.#namesIn(run, 'ready')) {
        // The job that has waited longest is first in line, or else higher priorities have long been passing it.
        const samples = [
          database.firstReady(sql`run_at`, name, MAX_SAMPLED_JOBS),
          sql`select run_at ${this.#listed('ready')} and name = ${name} ${this.#oldestFirst} limit ${sql.lit(MAX_SAMPLED_JOBS)}`,
        ];
        dueTimes.push(...samples.map((sample) => sql`select min(run_at) from (${sample}) sampled`));
      }
      let longest = 0;
      for (const dueTime of dueTimes) {
        const { rows } = await run(sql`select ${database.now} - (${dueTime}) as waited`);
        longest = Math.max(longest, Number(rows[0]?.waited));
      }
      return longest;
    });
  }

  /** Ids among which are the newest that match. The index is in order only within one state and name. */
  async #newestIds(run: Run, { states, names, limit }: StoredFilter): Promise<string[]> {
    const idsOf = async (query: Sql): Promise<string[]> =>
      (await run(sql`${query} limit ${sql.lit(limit)}`)).rows.map(({ id }) => id as string);
    if (!states && !names) return idsOf(sql`select id from ravel_jobs_v1 order by id desc`);
    const ids = new Set<string>();
    for (const state of states ?? STORED_STATES) {
      for (const name of names ?? (await this.#namesIn(run, state))) {
        for (const id of await idsOf(
          sql`select id ${this.#listed(state)} and name = ${name} ${this.#newestFirst}`,
        ))
          ids.add(id);
      }
    }
    return [...ids];
  }

  /** Steps from each name to the next, since DISTINCT would read every job. */
  async #namesIn(run: Run, state: StoredState): Promise<string[]> {
    const names: string[] = [];
    for (;;) {
      const isNext = names.length > 0 ? sql`name < ${names.at(-1)}` : sql`1 = 1`;
      const { rows } = await run(
        sql`select name ${this.#listed(state)} and ${isNext} ${this.#byNameAndId} limit 1`,
      );
      if (!rows[0]) return names;
      names.push(rows[0].name as string);
    }
  }

  /** The number of jobs that the query planner expects. SQLite's keeps no such figure. */
  async #estimate(state: StoredState): Promise<number> {
    const { dialect } = this.#database;
    if (dialect === 'sqlite') return 0;
    const format = sql.raw(dialect === 'mysql' ? 'format = json' : '(format json)');
    const query = sql`explain ${format} select 1 from ravel_jobs_v1 where state = ${sql.lit(state)}`;
    const { rows } = await this.#database.read((run) => run(query));
    const [plan] = Object.values(rows[0] as Values);
    const text = typeof plan === 'string' ? plan : JSON.stringify(plan);
    const [, estimate = 0] =
      /"(?:Plan Rows|rows|rows_examined_per_scan|estimated_rows)": ?([\d.e+]+)/.exec(text) ?? [];
    return Math.round(Number(estimate));
  }

  #listed(state: StoredState): Sql {
    // MySQL may prefer another index and a sort. The listing index can't be forced, since it may not be built yet.
    const hint =
      this.#database.dialect === 'mysql'
        ? 'ignore index (primary, ravel_jobs_v1_ready, ravel_jobs_v1_time)'
        : '';
    return sql`from ravel_jobs_v1 ${sql.raw(hint)} where state = ${sql.lit(state)} and ${sql.raw(LISTED)}`;
  }
}
