import {
  DatabaseProvider,
  registerSqlSupport,
  type Logger,
  type Ravel,
  type SqlSetting,
  type SqlTransactionOptions,
  type TransactionControl,
} from '../../lib/index';
import { beginTransaction, type OpenPool } from './begin';
import { commit, rollBack } from './end';
import { endedError } from './errors';
import { DONE, ignore, within } from './promises';
import type { Pool, Session } from './session';
import { SessionList } from './session-list';
import { registerOptions, settingsOf, type Settings } from './settings';

const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'] as const;

/** What tells one SQL provider from another. It is no set of methods, since a subclass might override one by chance. */
export interface SqlDriver {
  /** The driver's own name for the option that holds the URL. */
  readonly urlOption: string;
  createPool(app: Ravel, settings: Settings, log: Logger): Pool;
}

/** What the built-in SQL providers share: a bounded wait, and connections that go back exactly once. */
export abstract class SqlProvider extends DatabaseProvider<object> {
  readonly #app: Ravel;
  readonly #driver: SqlDriver;
  /** The transactions that have begun, and that the app has not yet ended. */
  readonly #transactions = new SessionList();
  #open: OpenPool | undefined;
  #acquireTimeout = 0;
  #setting: SqlSetting | undefined;

  /** The kind of SQL that its database speaks. */
  abstract readonly dialect: 'postgres' | 'mysql' | 'sqlite';
  override readonly supports: NonNullable<DatabaseProvider['supports']> = {
    isolation: ISOLATION_LEVELS,
    readOnly: true,
    cancel: true,
  };

  constructor(app: Ravel, name: string, driver: SqlDriver) {
    super(app, name);
    this.#app = app;
    this.#driver = driver;
    registerOptions(app, name);
    registerSqlSupport<object>(this, {
      poolSize: () => this.#openPool().pool.connectionsFor({}).queue.size,
      runAfterTransaction: (connection, statement) => {
        this.#sessionOf(connection).cleanUp.push(statement);
      },
      useSetting: (setting) => {
        this.#setting = setting;
      },
    });
  }

  /** Checks the options and makes the pool. A server is not contacted until a transaction needs it. */
  override prelisten(): void {
    this.#openPool();
  }

  /** Resolves to the driver's connection, with a transaction begun. It rejects with a 503 after `acquireTimeout`. */
  async getTransactionConnection(
    options: SqlTransactionOptions = {},
    control?: TransactionControl,
  ): Promise<object> {
    // The level becomes part of a statement.
    if (options.isolation && !ISOLATION_LEVELS.includes(options.isolation))
      throw new TypeError(`The isolation level is one of ${ISOLATION_LEVELS.join(', ')}.`);
    if (options.singleStatement && this.#isWrapped) options = { ...options, singleStatement: false };
    const setting = this.#setting;
    const beginOptions = setting ? { ...options, setting } : options;
    const session = await beginTransaction(this.#openPool(), beginOptions, control);
    this.#transactions.add(session);
    return session.connection;
  }

  /** Commits or rolls back, and gives the connection back. It rejects unless a commit took effect. */
  exitTransaction(connection: object, shouldCommit: boolean): Promise<void> {
    const session = this.#transactions.find(connection);
    if (!session) return Promise.reject(endedError());
    this.#transactions.delete(session);
    if (!shouldCommit) return rollBack(session, this.#acquireTimeout);
    return commit(session, this.#acquireTimeout) ?? DONE;
  }

  override enterSavepoint(connection: object, name: string): Promise<void> {
    return this.#withSession(connection, (session) => session.setSavepoint(name));
  }

  override exitSavepoint(connection: object, name: string, shouldKeep: boolean): Promise<void> {
    const release = (): Promise<void> =>
      this.#withSession(connection, (session) => session.releaseSavepoint(name));
    if (shouldKeep) return release();
    return this.#withSession(connection, (session) => session.rollBackToSavepoint(name)).then(release);
  }

  /** Rejects while the database is down, or has turned read-only. A pool that is only busy passes. */
  override async ping(): Promise<void> {
    const open = this.#openPool();
    await open.pool.ping(async (check) => {
      const session = await beginTransaction(open, { isEager: true });
      try {
        await within(this.#acquireTimeout, check(session), 'The health check');
      } finally {
        await rollBack(session, this.#acquireTimeout);
      }
    });
  }

  /** Closes the pool. A transaction that is still open is cut off, and so rolled back. */
  override async end(): Promise<void> {
    const open = this.#open;
    this.#open = undefined;
    if (!open) return;
    open.isClosed = true;
    for (const session of open.sessions.all) session.release(true);
    await within(this.#acquireTimeout, open.pool.end(), 'Closing the pool');
  }

  /**
   * Code that wraps a transaction's start or end, as for SET LOCAL, counts on there being a transaction.
   * The wrapper may be a subclass's method, or be put on the instance at any time.
   */
  get #isWrapped(): boolean {
    return (
      this.getTransactionConnection !== SqlProvider.prototype.getTransactionConnection ||
      this.exitTransaction !== SqlProvider.prototype.exitTransaction
    );
  }

  #openPool(): OpenPool {
    if (this.#open) return this.#open;
    const { name, log } = this;
    const settings = settingsOf(this.#app, name, this.#driver.urlOption, log);
    const pool = this.#driver.createPool(this.#app, settings, log);
    this.#acquireTimeout = settings.acquireTimeout;
    const timeout = Math.min(settings.acquireTimeout, pool.maxWait ?? Infinity);
    this.#open = { name, pool, timeout, sessions: new SessionList(), isClosed: false };
    return this.#open;
  }

  /** Runs work that often has nothing to send, and then makes no promise for it. */
  #withSession(connection: object, work: (session: Session) => Promise<unknown> | undefined): Promise<void> {
    const session = this.#transactions.find(connection);
    if (!session || session.isEnded) return Promise.reject(endedError(session?.aborted));
    return work(session)?.then(ignore) ?? DONE;
  }

  #sessionOf(connection: object): Session {
    const session = this.#transactions.find(connection);
    if (!session || session.isEnded) throw endedError(session?.aborted);
    return session;
  }
}
