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
import { sqlSupportOf, type TransactionControl, type Transactions } from '../../../data/transactions';
import type { JobReference } from './job-store';
import { JOB_TABLES } from './sql-tables';
import { RESTRICTED_PREFIX, RESTRICTED_TIME_OFFSET } from './stored-name';

export type Sql = RawBuilder<unknown>;
/** Runs a statement on the connection that the work was given. */
export type Run = (statement: Sql) => Promise<{ rows: Values[]; count: number }>;
type Work<T> = (run: Run) => Promise<T>;

const CONFLICT_RETRIES = 5;
/** The milliseconds after which work that may rightly be slow, such as an exact count, is given up. */
export const SLOW_TIMEOUT = 60_000;
/** However short the lease, a worker's transaction gets this many milliseconds. */
const MIN_TIMEOUT = 2000;
/** With `binlog_format = STATEMENT`, MySQL refuses every write at read committed. */
const MYSQL_UNLOGGABLE_WRITE = 1665;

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

/** The database that holds the jobs: its transactions, and the pieces of SQL in which the three kinds differ. */
export class SqlDatabase {
  readonly #transactions: Transactions;
  readonly #compiler: Builder;
  /** A worker's transaction that takes longer is on a dead connection, or behind a stuck lock. */
  readonly #timeout: number;
  /** At MySQL's default level, a claim would lock the gaps of the index, and so hold up the adding of jobs. */
  #isolation: 'read committed' | 'repeatable read' = 'read committed';

  readonly provider: SqlProvider;
  readonly dialect: Dialect;
  readonly tables: OwnTables;
  /** The jobs, for a statement that names ids. On any other index MySQL would lock rows that it only passes. */
  readonly jobsById: Sql;
  readonly forUpdate: Sql;
  readonly skipLocked: Sql;

  constructor(transactions: Transactions, provider: SqlProvider, lease: number) {
    const { dialect } = provider;
    this.#transactions = transactions;
    this.#compiler = createBuilder(dialect, () => Promise.reject(new Error('This builder only compiles.')));
    this.#timeout =
      dialect === 'sqlite' ? SLOW_TIMEOUT : Math.min(Math.max(lease / 4, MIN_TIMEOUT), SLOW_TIMEOUT);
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
  async join<T>(work: Work<T>): Promise<T> {
    const transactions = this.#transactions;
    const { name } = this.provider;
    if (!this.tables.isReady) await this.tables.ensure();
    const write = (options: object): Promise<T> =>
      transactions.db.scoped(name, options, ({ transaction }) => {
        transactions.commitLast(name);
        return work(this.runOn(transaction[name]));
      });
    if (transactions.isOpen()) return write({});
    return this.#atUsableIsolation(() => write({ retries: CONFLICT_RETRIES, isolation: this.#isolation }));
  }

  /** Reads in the caller's transaction if that is open on this database, so that it sees its own jobs. */
  async read<T>(work: Work<T>): Promise<T> {
    const { db } = this.#transactions;
    const { name } = this.provider;
    if (!this.#transactions.isOpen(name)) return this.apart(work, { readOnly: true, timeout: SLOW_TIMEOUT });
    if (!this.tables.isReady) await this.tables.ensure();
    return db.scoped(name, ({ transaction }) => work(this.runOn(transaction[name])));
  }

  /** Runs a worker's own statements in a transaction apart from the app's, and again after a deadlock. */
  async apart<T>(work: Work<T>, { readOnly = false, timeout = this.#timeout } = {}): Promise<T> {
    const transactions = this.#transactions;
    const { name } = this.provider;
    if (!this.tables.isReady) await this.tables.ensure();
    if (transactions.isSandboxed) {
      return transactions.db.scoped(name, { propagation: 'new' }, ({ transaction }) =>
        work(this.runOn(transaction[name])),
      );
    }
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.#atUsableIsolation(() =>
          transactions.outside(() => this.#transact(work, readOnly, timeout)),
        );
      } catch (error) {
        if (attempt === CONFLICT_RETRIES || !this.provider.isRetryable(error)) throw error;
        await sleep(Math.random() * 10 * 2 ** attempt);
      }
    }
  }

  runAfterTransaction(connection: unknown, statement: string): void {
    sqlSupportOf(this.provider)?.runAfterTransaction(connection, statement);
  }

  async #atUsableIsolation<T>(transact: () => Promise<T>): Promise<T> {
    try {
      return await transact();
    } catch (error) {
      if (this.dialect !== 'mysql' || (error as { errno?: number }).errno !== MYSQL_UNLOGGABLE_WRITE)
        throw error;
      this.#isolation = 'repeatable read';
      return transact();
    }
  }

  async #transact<T>(work: Work<T>, readOnly: boolean, timeout: number): Promise<T> {
    const { provider } = this;
    await this.#transactions.sourceNamed(provider.name, 'The job queue').start();
    const listeners: ((reason: Error) => void)[] = [];
    const control: TransactionControl = {
      isAbandoned: false,
      onCancel: (listener) => void listeners.push(listener),
    };
    const transact = async (): Promise<T> => {
      const connection = await provider.getTransactionConnection(
        { isolation: this.#isolation, readOnly },
        control,
      );
      const result = await work(this.runOn(connection)).catch(async (error: unknown) => {
        await provider.exitTransaction(connection, false).catch(() => {});
        throw error;
      });
      await provider.exitTransaction(connection, true);
      return result;
    };
    const done = transact();
    if (await settlesWithin(timeout, done)) return done;
    const reason = new Error(`The database gave no answer within ${timeout} ms.`);
    for (const cancel of listeners) cancel(reason);
    throw reason;
  }

  runOn(connection: unknown): Run {
    return async (statement) => {
      const result = await execute(this.dialect, connection, statement.compile(this.#compiler));
      return { rows: result.rows, count: Number(result.numAffectedRows ?? 0) };
    };
  }
}
