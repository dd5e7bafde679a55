import { DatabaseProvider, type Ravel, type TransactionControl } from '../../lib/index';
import { beginTransaction, itself, type OpenPool, type Use } from './begin';
import { endedError, ignore, type BeginOptions, type Pool, type Session } from './session';
import { SessionList } from './session-list';
import { readSettings, type Settings } from './settings';

const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'] as const;

/** After a deadline, the milliseconds that ROLLBACK may take before the connection is closed in its place. */
const ROLLBACK_AFTER_DEADLINE = 500;

// The keys of what jobs and idempotency keys ask of a provider. As symbols, they can't clash with a subclass's members.
const POOL_SIZE = Symbol.for('ravel.poolSize');
const RUN_AFTER_TRANSACTION = Symbol.for('ravel.runAfterTransaction');

/** The milliseconds that a statement which follows a transaction may take. */
const CLEAN_UP_TIMEOUT = 1000;

/** Each driver's own name for the option that holds the URL. */
const URL_OPTIONS = { postgres: 'connectionString', mysql: 'uri', sqlite: 'filename' };

function within(milliseconds: number, work: Promise<unknown>, what: string): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const late = (): void => reject(new Error(`${what} took more than ${milliseconds} ms.`));
    const timer = setTimeout(late, milliseconds);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** What the built-in SQL providers share: a bounded wait, and connections that go back exactly once. */
export abstract class SqlProvider extends DatabaseProvider<object> {
  readonly #app: Ravel;
  /** The transactions that have begun, and that the app has not yet ended. */
  readonly #transactions = new SessionList();
  #open: OpenPool | undefined;
  #timeout = 0;
  readonly #lend: Use<object> = (session, resolve) => {
    this.#transactions.add(session);
    resolve(session.connection);
  };

  /** The kind of SQL that its database speaks. */
  abstract readonly dialect: 'postgres' | 'mysql' | 'sqlite';
  override readonly supports: NonNullable<DatabaseProvider['supports']> = {
    isolation: ISOLATION_LEVELS,
    readOnly: true,
    cancel: true,
  };

  constructor(app: Ravel, name: string) {
    super(app, name);
    this.#app = app;
    app.registerParameter(`${name} options`, { description: "the database's URL, or its driver's options" });
  }

  /** @internal */
  protected abstract createPool(app: Ravel, settings: Settings): Pool;

  /** @internal The settings as they stand. Their warnings are logged once, when the pool opens, and not here. */
  protected get settings(): Settings {
    return this.#readSettings(ignore);
  }

  /** @internal How many transactions that write can be open at once. */
  get [POOL_SIZE](): number {
    return this.#openPool().pool.connectionsFor({}).queue.size;
  }

  /** Checks the options and makes the pool. A server is not contacted until a transaction needs it. */
  override prelisten(): void {
    this.#openPool();
  }

  /** Resolves to the driver's connection, with a transaction begun. It rejects with a 503 after `acquireTimeout`. */
  getTransactionConnection(options: BeginOptions = {}, control?: TransactionControl): Promise<object> {
    // The level becomes part of a statement.
    if (options.isolation && !ISOLATION_LEVELS.includes(options.isolation))
      return Promise.reject(new TypeError(`The isolation level is one of ${ISOLATION_LEVELS.join(', ')}.`));
    return this.beginSession(options, control, this.#lend);
  }

  /** Commits or rolls back, and gives the connection back. It rejects unless a commit took effect. */
  exitTransaction(connection: object, shouldCommit: boolean): Promise<void> {
    const session = this.#transactions.find(connection);
    if (!session) return Promise.reject(endedError());
    this.#transactions.delete(session);
    return this.endSession(session, shouldCommit);
  }

  /** @internal Begins a transaction, for `use`. A pool whose options are wrong makes it reject, and not throw. */
  protected beginSession<T>(
    options: BeginOptions,
    control: TransactionControl | undefined,
    use: Use<T>,
  ): Promise<T> {
    if (this.#open) return beginTransaction(this.#open, options, control, use);
    return (async () => await beginTransaction(this.#openPool(), options, control, use))();
  }

  /** @internal */
  protected async endSession(session: Session, shouldCommit: boolean): Promise<void> {
    let wasEnded = session.isEnded;
    session.isEnded = true;
    if (session.replacement) {
      const { cleanUp } = session;
      // With no replacement there is nothing to roll back, and nothing to commit.
      const successor = await (shouldCommit ? session.replacement : session.replacement.catch(ignore));
      if (!successor) return;
      (session = successor).cleanUp.push(...cleanUp);
      wasEnded ||= session.isEnded;
      session.isEnded = true;
    }
    if (!shouldCommit) return this.#rollBack(session);
    try {
      if (wasEnded) throw session.endedError();
      await session.commit();
      if (session.cleanUp.length > 0) await this.#giveBack(session);
      else if (!session.cancelling) session.release(false);
    } catch (error) {
      // A commit that fails may leave the transaction open.
      await this.#rollBack(session).catch(ignore);
      throw error;
    }
  }

  /** @internal Runs a statement after COMMIT or ROLLBACK, to undo something that outlasts them, such as a named lock. */
  [RUN_AFTER_TRANSACTION](connection: object, statement: string): void {
    this.#sessionOf(connection).cleanUp.push(statement);
  }

  override async enterSavepoint(connection: object, name: string): Promise<void> {
    await this.#sessionOf(connection).run(`SAVEPOINT ${name}`);
  }

  override async exitSavepoint(connection: object, name: string, shouldKeep: boolean): Promise<void> {
    if (!shouldKeep) await this.#sessionOf(connection).run(`ROLLBACK TO SAVEPOINT ${name}`);
    await this.#sessionOf(connection).releaseSavepoint(name);
  }

  /** Rejects while the database is down, or has turned read-only. A pool that is only busy passes. */
  override async ping(): Promise<void> {
    const open = this.#openPool();
    await open.pool.ping(async (check) => {
      const session = await beginTransaction(open, { isEager: true }, undefined, itself);
      try {
        await within(this.#timeout, check(session), 'The health check');
      } finally {
        await this.#rollBack(session);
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
    await within(this.#timeout, open.pool.end(), 'Closing the pool');
  }

  #readSettings(log: (message: string) => void): Settings {
    const parameter = `${this.name} options`;
    return readSettings(parameter, this.#app.get(parameter), URL_OPTIONS[this.dialect], log);
  }

  #openPool(): OpenPool {
    if (this.#open) return this.#open;
    const settings = this.#readSettings((message) => this.log.warn('%s', message));
    const pool = this.createPool(this.#app, settings);
    this.#timeout = settings.acquireTimeout;
    const timeout = Math.min(this.#timeout, pool.longestWait ?? Infinity);
    return (this.#open = { name: this.name, pool, timeout, sessions: new SessionList(), isClosed: false });
  }

  /** Returns a connection whose transaction has ended. If it can't be cleaned up it is closed, so this never rejects. */
  async #giveBack(session: Session): Promise<void> {
    try {
      for (const statement of session.cleanUp)
        await within(CLEAN_UP_TIMEOUT, session.run(statement), 'Cleaning up');
    } catch {
      return session.release(true);
    }
    // A cancel request that crossed the server's answer must not reach the connection's next user.
    if (!session.cancelling) session.release(false);
  }

  async #rollBack(session: Session): Promise<void> {
    // A server rolls back the transaction of a connection that closes.
    if (session.isReleased || session.cancelling) return session.cancelling;
    const limit = session.aborted ? Math.min(this.#timeout, ROLLBACK_AFTER_DEADLINE) : this.#timeout;
    try {
      const rollingBack = session.rollBack();
      if (rollingBack) await within(limit, rollingBack, 'ROLLBACK');
      await this.#giveBack(session);
    } catch (error) {
      // The ROLLBACK may be waiting behind a statement that the app did not await.
      await session.cancel();
      throw error;
    }
  }

  #sessionOf(connection: object): Session {
    const session = this.#transactions.find(connection);
    if (!session || session.isEnded) throw endedError(session?.aborted);
    return session;
  }
}
