import { sql, type RawBuilder } from 'kysely';
import type { Tables } from 'ravel/plugin';
import type { JobReference } from './job-store';
import type { Builder, Dialect, Schema, Values } from './sql-types';
import { RESTRICTED_PREFIX, RESTRICTED_TIME_OFFSET } from './stored-name';

export type Sql = RawBuilder<unknown>;
/** Runs a statement on the connection that the work was given. */
export type Run = (statement: Sql) => Promise<{ rows: Values[]; count: number }>;
type Work<T> = (run: Run) => Promise<T>;

/** The milliseconds after which work that may rightly be slow, such as an exact count, is given up. */
export const SLOW_TIMEOUT = 60_000;
/** However short the lease, a worker's transaction gets this many milliseconds. */
const MIN_TIMEOUT = 2000;

/** What is added to the time of a row's job while it is scheduled or running. */
export const TIME_OFFSET: Sql = sql.raw(
  `(case when name like '${RESTRICTED_PREFIX}%' then ${RESTRICTED_TIME_OFFSET} else 0 end)`,
);

export const referenceOf = (row: Values): JobReference => ({
  id: row.id as string,
  name: row.name as string,
  version: Number(row.version),
  priority: 0 - Number(row.precedence),
});

/** The database that holds the jobs: how statements reach it, and the pieces of SQL in which the three kinds differ. */
export class SqlDatabase {
  readonly #tables: Tables<Schema>;
  /** A worker's transaction that takes longer is on a dead connection, or behind a stuck lock. */
  readonly #timeout: number;

  /** The name of the database's provider. */
  readonly provider: string;
  readonly dialect: Dialect;
  /** The jobs, for a statement that names ids. On any other index MySQL would lock rows that it only passes. */
  readonly jobsById: Sql;
  readonly forUpdate: Sql;
  readonly skipLocked: Sql;

  constructor(tables: Tables<Schema>, lease: number) {
    const { provider, dialect } = tables;
    this.#tables = tables;
    this.#timeout =
      dialect === 'sqlite' ? SLOW_TIMEOUT : Math.min(Math.max(lease / 4, MIN_TIMEOUT), SLOW_TIMEOUT);
    this.provider = provider;
    this.dialect = dialect;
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

  /** Selects the ready jobs of one name that are first in line. It reads about as many index entries as it gives. */
  firstReady(columns: Sql, name: string, limit: number, condition: Sql = sql`1 = 1`): Sql {
    return sql`
      select ${columns} from ${this.jobsBy('ravel_jobs_v1_ready')}
      where state = 'ready' and name = ${name} and ${condition}
      order by precedence, run_at, id limit ${sql.lit(limit)}`;
  }

  /** Ends a delete. Under `sql_safe_updates`, MySQL refuses one that has no limit if it would read the whole table. */
  deleteLimit(rows: number): Sql {
    return sql.raw(this.dialect === 'mysql' ? `limit ${rows}` : '');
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
  write<T>(work: Work<T>): Promise<T> {
    return this.#tables.write((db) => work(runOn(db)));
  }

  /** Reads in the caller's transaction if that is open on this database, so that it sees its own jobs. */
  read<T>(work: Work<T>): Promise<T> {
    return this.#tables.read((db) => work(runOn(db)));
  }

  /** Runs a worker's own statements in a transaction apart from the app's, and again after a deadlock. */
  separately<T>(work: Work<T>, { readOnly = false, timeout = this.#timeout } = {}): Promise<T> {
    return this.#tables.separately((db) => work(runOn(db)), { readOnly, timeout });
  }

  runAfterTransaction(statement: string): void {
    this.#tables.afterTransaction(statement);
  }
}

function runOn(db: Builder): Run {
  return async (statement) => {
    const { rows, numAffectedRows } = await statement.execute(db);
    return { rows: rows as Values[], count: Number(numAffectedRows ?? 0) };
  };
}
