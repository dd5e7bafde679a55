import type { TransactionOptions } from '../../decorators/transaction';
import { sql } from 'kysely';
import { Layouts } from './columns/layouts';
import { withSqliteFunctions } from './columns/sqlite-functions';
import type { Definition } from './definition';
import type { DatabaseNeeds } from './needs';
import { asSchemaWork, RowSecurity } from './row-security';
import { ALL_TENANTS_VALUE, SETTING_NAME } from './row-security/policy';
import type { WantedTable } from './schema/wanted';
import {
  builderOn,
  changeSchema,
  createBuilder,
  runStatement,
  type Builder,
  type Dialect,
  type SqlProvider,
  type Run,
} from '../data/sql';
import { sqlSupportOf, type TransactionPlan } from '../data/transactions';

/** Work on one of the provider's connections. */
type Work<T> = (connection: unknown) => Promise<T>;

/** The codes by which the databases say that a table or a column is missing. */
const MISSING_SCHEMA_CODES = ['42P01', '42703', 'ER_NO_SUCH_TABLE', 'ER_BAD_FIELD_ERROR', 'SQLITE_ERROR'];

const JOINED: TransactionOptions = { readOnly: false };
const READ_ONLY: TransactionOptions = { readOnly: true };
const IN_SAVEPOINT: TransactionOptions = { propagation: 'savepoint' };

/** One provider's database, as the models use it. */
export class Database {
  readonly #needs: DatabaseNeeds;
  /** On MySQL, the connections whose transaction has read without a lock, and so has its snapshot. */
  readonly #snapshots = new WeakSet<object>();
  readonly #plans = new Map<TransactionOptions, TransactionPlan>();
  #isSynced = false;
  #rowSecurity: RowSecurity | undefined;
  #syncing: Promise<void> | undefined;
  readonly #rethrow = (error: unknown): never => {
    // The table has changed since it was looked up.
    if (MISSING_SCHEMA_CODES.includes((error as { code: string }).code)) this.layouts.forget();
    throw error;
  };

  readonly provider: SqlProvider;
  readonly dialect: Dialect;
  readonly definitions: Definition[] = [];
  readonly layouts: Layouts;
  /** Builds the Models' statements, which `runnerOn` then runs. */
  readonly builder: Builder;

  constructor(needs: DatabaseNeeds, provider: SqlProvider) {
    this.#needs = needs;
    this.provider = provider;
    this.dialect = provider.dialect;
    this.layouts = new Layouts(this.dialect);
    this.builder = createBuilder(this.dialect, () =>
      Promise.reject(new Error('This builder only compiles.')),
    );
  }

  get wanted(): WantedTable[] {
    const { wantedTables } = require('./schema/wanted') as typeof import('./schema/wanted');
    return wantedTables(this.definitions, this.#rowSecurity !== undefined);
  }

  get #hasTenants(): boolean {
    return this.definitions.some(({ tenant }) => tenant !== undefined);
  }

  /** Turns row security on if the app wants it. Call it once the database has all its definitions. */
  secure(): void {
    if (this.#hasTenants && this.#needs.parameters.get<boolean>('row security'))
      this.#rowSecurity ??= new RowSecurity(this.#needs, this);
  }

  async start(): Promise<void> {
    // The parameter may have been set after init().
    this.secure();
    await this.sync();
    await this.#rowSecurity?.start();
  }

  /** Whether the caller is in a transaction. */
  get isInTransaction(): boolean {
    return this.#needs.transactions.isOpen();
  }

  /** Whether the caller is in a transaction that is not read-only. */
  get isWritable(): boolean {
    return this.#needs.transactions.isWritable;
  }

  /** Runs work in the caller's transaction, which its failure doesn't mark rollback-only, or else in its own. */
  async join<T>(work: Work<T>, readOnly = false): Promise<T> {
    if (!this.#isSynced) await this.sync();
    if (!this.isInTransaction) return this.#scoped(readOnly ? READ_ONLY : JOINED, work);
    // The failure is carried out of the scope, since a scope that throws dooms its transaction.
    let failure: { error: unknown } | undefined;
    const value = await this.#scoped(JOINED, async (connection) => {
      try {
        return await work(connection);
      } catch (error) {
        failure = { error };
        return undefined;
      }
    });
    if (failure) throw failure.error;
    return value as T;
  }

  /** Runs work that is kept or undone as a whole. Its failure leaves the caller's transaction as it was. */
  write<T>(work: Work<T>): Promise<T> {
    if (this.#isSynced) return this.#scoped(IN_SAVEPOINT, work);
    return this.sync().then(() => this.#scoped(IN_SAVEPOINT, work));
  }

  /** What runs each read of a table as its own transaction, where that saves the round trips of BEGIN and COMMIT. */
  singleReadRunner(definition: Definition): Run | undefined {
    const isReady = this.#isSynced && this.layouts.isKnown(definition);
    if (this.dialect === 'sqlite' || !isReady || this.isInTransaction) return undefined;
    const { transactions } = this.#needs;
    return (statement) =>
      transactions.singleRead(
        this.provider.name,
        (connection) => this.runnerOn(connection)(statement),
        statement.isKeyLookup,
      );
  }

  /** Notes that the caller is about to read without a lock. */
  notePlainRead(): void {
    const connection = this.#mysqlConnection;
    if (connection) this.#snapshots.add(connection);
  }

  /** Whether a read without a lock would begin MySQL's snapshot for the caller's transaction, and so change what it sees later. */
  get wouldBeginSnapshot(): boolean {
    const connection = this.#mysqlConnection;
    return (
      this.dialect === 'mysql' && this.isInTransaction && !(connection && this.#snapshots.has(connection))
    );
  }

  get #mysqlConnection(): object | undefined {
    const { transactions } = this.#needs;
    const { name } = this.provider;
    return this.dialect === 'mysql' && transactions.isOpen(name)
      ? transactions.db.current<object>(name)
      : undefined;
  }

  /** Has a statement run on the caller's connection once its transaction has ended. */
  runAfterTransaction(statement: string): void {
    const connection = this.#needs.transactions.db.current(this.provider.name);
    sqlSupportOf(this.provider)?.runAfterTransaction(connection, statement);
  }

  /** What runs the Models' statements on a connection. */
  runnerOn(connection: unknown): Run {
    const { dialect } = this;
    const run: Run = (statement) => runStatement(dialect, connection, statement, this.#rethrow);
    return dialect === 'sqlite' ? (statement) => withSqliteFunctions(connection, () => run(statement)) : run;
  }

  /** Makes what is missing, where the app wants that: at `listen()`, or at first use if that is earlier. */
  async sync(): Promise<void> {
    const { parameters, transactions, logs } = this.#needs;
    this.#isSynced ||= !parameters.get<boolean>('sync models') && !this.provider.isInMemory;
    if (this.#isSynced) return;
    const { syncSchema } = require('./schema/sync') as typeof import('./schema/sync');
    const work = (db: Builder): Promise<void> =>
      syncSchema(db, this.dialect, this.wanted, logs.logger('models'));
    const markSynced = (): void => {
      this.#isSynced = true;
    };

    const { name } = this.provider;
    if (this.dialect !== 'sqlite' || !(transactions.isOpen(name) || transactions.isSandboxed)) {
      this.#syncing ??= this.changeSchema(work)
        .then(markSynced)
        .finally(() => {
          this.#syncing = undefined;
        });
      return this.#syncing;
    }
    // SQLite's only connection is taken. The tables are made in that transaction, and go if it is undone.
    await transactions.db.scoped(name, { propagation: 'savepoint' }, async ({ transaction }) => {
      await work(builderOn(this.dialect, transaction[name]));
      void transactions.db.afterCommit(markSynced);
    });
  }

  /** Runs work under the schema's lock, in a transaction that no test's rollback undoes. */
  changeSchema<T>(work: (db: Builder) => Promise<T>, options?: { foreignKeys?: false }): Promise<T> {
    const acrossTenants = async (db: Builder): Promise<T> => {
      // The tables may have policies though the parameter is off here. An update would then silently change no row.
      if (this.dialect === 'postgres' && !this.#rowSecurity)
        await sql`select set_config(${SETTING_NAME}, ${ALL_TENANTS_VALUE}, true)`.execute(db);
      return work(db);
    };
    const run = (): Promise<T> =>
      changeSchema(this.#needs.transactions, this.provider, acrossTenants, options);
    return (this.#rowSecurity ? asSchemaWork(run) : run()).finally(() => this.layouts.forget());
  }

  /** Does as `db.scoped()`, with a plan that is made only once. */
  #scoped<T>(options: TransactionOptions, work: Work<T>): Promise<T> {
    const { transactions } = this.#needs;
    const { name } = this.provider;
    let plan = this.#plans.get(options);
    if (!plan) {
      plan = transactions.plan([{ names: [name], options }], 'db.scoped()');
      this.#plans.set(options, plan);
    }
    return transactions.runner.run(plan, (connections) => work(connections[name]));
  }
}
