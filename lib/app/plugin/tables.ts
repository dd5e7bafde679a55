import { setTimeout as sleep } from 'node:timers/promises';
import type { Kysely } from 'kysely';
import type { TransactionOptions } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import { suggest } from '../../core/errors';
import { settlesWithin, type Probe } from '../../core/kernel';
import { builderOn, isSqlProvider, OwnTables, type SqlProvider } from '../../data/sql';
import { Cancellation, sqlSupportOf, type Transactions } from '../../data/transactions';
import type { Internals } from '../built-ins';

type Dialect = 'postgres' | 'mysql' | 'sqlite';

/** Makes or changes a table. The app's database user has to be allowed to, or `ravel migrate up` has to run it. */
type SchemaChange = (
  db: Kysely<Record<string, Record<string, unknown>>>,
  dialect: Dialect,
) => Promise<unknown>;

/** A table that a plugin keeps for itself. */
export interface TableDefinition {
  /** End it with a version, as in `audit_log_v1`. A change that older releases can't work with needs a new name. */
  readonly name: string;
  /** Makes the table in its newest form. MySQL commits each such statement, so there use one, with the indexes in it. */
  readonly create: SchemaChange;
  /**
   * The steps from the table's first form to its newest, so only append. Each must be safe to run twice. The app
   * doesn't wait for one that is `inBackground`, which on PostgreSQL also runs outside a transaction.
   */
  readonly upgrades?: readonly { readonly inBackground?: boolean; readonly run: SchemaChange }[];
}

/** A plugin's tables in one database. `Schema` is Kysely's type for them. */
export interface Tables<Schema> {
  /** The name of the database's provider. */
  readonly provider: string;
  readonly dialect: Dialect;
  /**
   * Runs work in the caller's transaction, or else in one of its own. If that transaction is on another database,
   * this one joins it and commits last, though not atomically.
   */
  write<T>(work: (db: Kysely<Schema>) => Promise<T>): Promise<T>;
  /** Reads in the caller's transaction if that is open on this database, and otherwise takes no part in it. */
  read<T>(work: (db: Kysely<Schema>) => Promise<T>): Promise<T>;
  /**
   * Runs housekeeping in a transaction apart from the caller's, at the level `read committed`, and again after a
   * deadlock. Past `timeout` milliseconds (60,000) it fails, and gives up its connection.
   */
  separately<T>(work: (db: Kysely<Schema>) => Promise<T>, options?: SeparateOptions): Promise<T>;
  /** Runs a statement on the connection of the caller's transaction once that has ended, as to release a named lock on MySQL. */
  afterTransaction(statement: string): void;
}

interface SeparateOptions {
  readonly readOnly?: boolean;
  readonly timeout?: number;
}

const CONFLICT_RETRIES = 5;
const DEFAULT_TIMEOUT = 60_000;
/** With `binlog_format = STATEMENT`, MySQL refuses every write at the level `read committed`. */
const MYSQL_UNLOGGABLE_WRITE = 1665;

/** @internal */
export class PluginTables<Schema> implements Tables<Schema> {
  readonly #transactions: Transactions;
  readonly #source: SqlProvider;
  readonly #own: OwnTables;
  /** At MySQL's default level, a locking read would also lock the gaps of an index, and so block the app's inserts. */
  #isolation: 'read committed' | 'repeatable read' = 'read committed';

  readonly provider: string;
  readonly dialect: Dialect;

  constructor(transactions: Transactions, source: SqlProvider, definitions: readonly TableDefinition[]) {
    this.#transactions = transactions;
    this.#source = source;
    this.#own = new OwnTables(transactions, source, definitions);
    this.provider = source.name;
    this.dialect = source.dialect;
  }

  start(): Promise<void> {
    return this.#own.start();
  }

  probes(): Probe[] {
    return this.#own.probes();
  }

  create(): Promise<string[]> {
    return this.#own.create();
  }

  async write<T>(work: (db: Kysely<Schema>) => Promise<T>): Promise<T> {
    const transactions = this.#transactions;
    if (!this.#own.isReady) await this.#own.ensure();
    const write = (options: TransactionOptions): Promise<T> =>
      transactions.db.scoped(this.provider, options, ({ transaction }) => {
        transactions.commitLast(this.provider);
        return work(this.#on(transaction[this.provider]));
      });
    if (transactions.isOpen()) return write({});
    return this.#atUsableIsolation(() => write({ retries: CONFLICT_RETRIES, isolation: this.#isolation }));
  }

  async read<T>(work: (db: Kysely<Schema>) => Promise<T>): Promise<T> {
    const transactions = this.#transactions;
    if (!transactions.isOpen(this.provider)) return this.separately(work, { readOnly: true });
    if (!this.#own.isReady) await this.#own.ensure();
    return transactions.db.scoped(this.provider, ({ transaction }) =>
      work(this.#on(transaction[this.provider])),
    );
  }

  async separately<T>(work: (db: Kysely<Schema>) => Promise<T>, options: SeparateOptions = {}): Promise<T> {
    const transactions = this.#transactions;
    if (!this.#own.isReady) await this.#own.ensure();
    // A test's sandbox holds the only connection that can see the test's rows.
    if (transactions.isSandboxed) {
      return transactions.db.scoped(this.provider, { propagation: 'new' }, ({ transaction }) =>
        work(this.#on(transaction[this.provider])),
      );
    }
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.#atUsableIsolation(() => transactions.outside(() => this.#transact(work, options)));
      } catch (error) {
        if (attempt === CONFLICT_RETRIES || !this.#source.isRetryable(error)) throw error;
        await sleep(Math.random() * 10 * 2 ** attempt);
      }
    }
  }

  afterTransaction(statement: string): void {
    sqlSupportOf(this.#source)?.runAfterTransaction(this.#transactions.db.current(this.provider), statement);
  }

  async #atUsableIsolation<T>(transact: () => Promise<T>): Promise<T> {
    try {
      return await transact();
    } catch (error) {
      const { errno } = Object(error) as { errno?: unknown };
      if (this.dialect !== 'mysql' || errno !== MYSQL_UNLOGGABLE_WRITE) throw error;
      this.#isolation = 'repeatable read';
      return transact();
    }
  }

  async #transact<T>(work: (db: Kysely<Schema>) => Promise<T>, options: SeparateOptions): Promise<T> {
    const { readOnly = false, timeout = DEFAULT_TIMEOUT } = options;
    const source = this.#transactions.sourceNamed(this.provider, "A plugin's tables");
    const cancellation = new Cancellation(true, undefined);
    const transact = async (): Promise<T> => {
      const branch = await source.begin({ isolation: this.#isolation, readOnly }, cancellation);
      let result: T;
      try {
        result = await work(this.#on(branch.connection));
      } catch (error) {
        await branch.exit(false).catch(() => {});
        throw error;
      }
      await branch.exit(true);
      return result;
    };
    const done = transact();
    if (await settlesWithin(timeout, done)) return done;
    const reason = new Error(`The database gave no answer within ${timeout} ms.`);
    // A rollback would queue behind the statement that is stuck, so the provider is told to drop the connection.
    cancellation.cancel(reason, (error) => this.#source.log.error('Cancelling failed:', error));
    throw reason;
  }

  #on(connection: unknown): Kysely<Schema> {
    return builderOn(this.dialect, connection) as unknown as Kysely<Schema>;
  }
}

/** @internal Chooses the database for a plugin's tables. */
export function tablesFor<Schema>(
  { parameters, transactions }: Internals,
  plugin: string,
  definitions: readonly TableDefinition[],
  parameter: string,
): PluginTables<Schema> | undefined {
  const wanted = parameters.get<string | null | undefined>(parameter) || undefined;
  const usable = transactions.providers.filter(isSqlProvider);
  const names = usable.map(({ name }) => name);
  if (wanted === undefined && usable.length > 1) {
    throw new UsageError(
      'RAVEL_PROVIDER_AMBIGUOUS',
      `The tables of '${plugin}' could be kept in the database '${names.join("' or '")}'. Choose one with the parameter '${parameter}'.`,
    );
  }
  const provider = usable.find(({ name }) => wanted === undefined || name === wanted);
  if (provider) return new PluginTables(transactions, provider, definitions);
  if (wanted === undefined) return undefined;
  throw new UsageError(
    'RAVEL_PROVIDER_UNKNOWN',
    `'${parameter}' is '${wanted}', which is no SQLiteProvider, PostgresProvider or MySQLProvider.${suggest(wanted, names)}`,
  );
}
