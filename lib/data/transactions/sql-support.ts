import type { TransactionOptions } from '../../../decorators/transaction';
import type { DatabaseProvider } from './provider';

/** What `getTransactionConnection` may be asked for, on a provider that serves Models. */
export interface SqlTransactionOptions extends Pick<TransactionOptions, 'isolation' | 'readOnly'> {
  /** A migration on SQLite needs foreign keys off, which can be done only before the transaction begins. */
  foreignKeys?: false;
  /** The work is one read, so the provider may leave out BEGIN and COMMIT. */
  singleStatement?: boolean;
  /** That read is a lookup by integer key. One plan suits all its values, so the provider may keep it prepared. */
  prepare?: boolean;
}

/** A PostgreSQL setting whose value depends on who makes a statement. Row security passes the tenant in one. */
export interface SqlSetting {
  /** It is safe to write into SQL. */
  readonly name: string;
  /** Call it at the moment that the app makes a statement. The text may hold anything, so escape it. */
  value(): string;
}

/** What jobs, idempotency keys and row security need of a SQL provider, besides transactions. */
export interface SqlSupport<Connection = unknown> {
  /** How many transactions that write can be open at once. Jobs leave some of them to requests. */
  poolSize(): number;
  /**
   * Runs a statement on the connection after its COMMIT or ROLLBACK, and before it goes back to the pool.
   * If the statement fails, the connection must be closed. It releases MySQL's named locks.
   */
  runAfterTransaction(connection: Connection, statement: string): void;
  /** On PostgreSQL, runs each of the app's statements from now on with the setting, local to its transaction. */
  useSetting?(setting: SqlSetting): void;
}

// A registered symbol, so that a provider from a second copy of the package is understood too.
const SQL_SUPPORT = Symbol.for('ravel.sqlSupport');

/**
 * Gives Ravel a provider's `SqlSupport`. Call it from the constructor. These are not members of the provider,
 * so that they can't clash with those of a subclass.
 */
export function registerSqlSupport<Connection>(
  provider: DatabaseProvider<Connection>,
  support: SqlSupport<Connection>,
): void {
  Object.defineProperty(provider, SQL_SUPPORT, { value: support, configurable: true });
}

/** @internal Undefined for a provider that has registered none. */
export const sqlSupportOf = (provider: DatabaseProvider): SqlSupport | undefined =>
  (provider as { [SQL_SUPPORT]?: SqlSupport })[SQL_SUPPORT];
