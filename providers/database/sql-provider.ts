import { ApplicationError, DatabaseProvider, type Ravel, type TransactionOptions } from '../../lib/index';
import { endedError, type BeginOptions, type Pool, type Session } from './session';
import { readSettings, type Settings } from './settings';

const ISOLATION_LEVELS = ['read committed', 'repeatable read', 'serializable'] as const;

/** One caller's wait for a connection. */
interface Attempt {
  isLate: boolean;
  session: Session | undefined;
}

// The client reads this message, so the driver's, which may name a host or a user, is only the cause.
const unavailable = (cause: unknown): Error =>
  new ApplicationError.Unavailable('The database is unavailable.', { cause });

/** What the built-in providers share: a bounded wait, and connections that go back exactly once. */
export abstract class SqlProvider extends DatabaseProvider<object> {
  readonly #app: Ravel;
  readonly #sessions = new Map<object, Session>();
  #pool: Pool | undefined;
  #timeout = 0;

  /** The kind of SQL that its database speaks. */
  abstract readonly dialect: 'postgres' | 'mysql' | 'sqlite';
  override readonly supports: NonNullable<DatabaseProvider['supports']> = {
    isolation: ISOLATION_LEVELS,
    readOnly: true,
  };

  constructor(app: Ravel, name: string) {
    super(app, name);
    this.#app = app;
    app.registerParameter(`${name} options`, { description: "the database's URL, or its driver's options" });
  }

  /** @internal */
  protected abstract createPool(app: Ravel, settings: Settings): Pool;

  /** @internal */
  protected get settings(): Settings {
    const parameter = `${this.name} options`;
    return readSettings(parameter, this.#app.get(parameter));
  }

  override prelisten(): void {
    this.#open();
  }

  getTransactionConnection(
    options: Pick<TransactionOptions, 'isolation' | 'readOnly'> = {},
  ): Promise<object> {
    return new Promise((resolve, reject) => {
      // The level becomes part of a statement.
      if (options.isolation && !ISOLATION_LEVELS.includes(options.isolation))
        throw new TypeError(`The isolation level is one of ${ISOLATION_LEVELS.join(', ')}.`);
      const pool = this.#open();
      const attempt: Attempt = { isLate: false, session: undefined };
      const timer = setTimeout(() => {
        attempt.isLate = true;
        attempt.session?.release(true);
        reject(
          unavailable(new Error(`'${this.name}' had no connection to give within ${this.#timeout} ms.`)),
        );
      }, this.#timeout);
      this.#begin(pool, options, attempt).then(
        (connection) => {
          clearTimeout(timer);
          resolve(connection);
        },
        (error: unknown) => {
          clearTimeout(timer);
          reject(unavailable(error));
        },
      );
    });
  }

  async exitTransaction(connection: object, shouldCommit: boolean): Promise<void> {
    const session = this.#sessionOf(connection);
    session.isEnded = true;
    try {
      if (!shouldCommit) return await this.#rollBack(session);
      await session.commit();
      session.release(false);
    } catch (error) {
      // A commit that fails may leave the transaction open.
      if (!session.isReleased) await this.#rollBack(session).catch(() => {});
      throw error;
    } finally {
      this.#sessions.delete(connection);
    }
  }

  override async enterSavepoint(connection: object, name: string): Promise<void> {
    await this.#sessionOf(connection).run(`SAVEPOINT ${name}`);
  }

  override async exitSavepoint(connection: object, name: string, shouldKeep: boolean): Promise<void> {
    if (!shouldKeep) await this.#sessionOf(connection).run(`ROLLBACK TO SAVEPOINT ${name}`);
    await this.#sessionOf(connection).releaseSavepoint(name);
  }

  override async ping(): Promise<void> {
    const pool = this.#open();
    if (pool.ping) pool.ping();
    else await this.exitTransaction(await this.getTransactionConnection(), false);
  }

  /** Closes the pool. A transaction that is still open is cut off, and so rolled back. */
  override async end(): Promise<void> {
    const pool = this.#pool;
    this.#pool = undefined;
    for (const session of this.#sessions.values()) session.release(true);
    if (pool) await this.#bounded(pool.end(), 'Closing the pool');
  }

  #open(): Pool {
    if (this.#pool) return this.#pool;
    const { settings } = this;
    this.#timeout = settings.acquireTimeout;
    return (this.#pool = this.createPool(this.#app, settings));
  }

  async #begin(pool: Pool, options: BeginOptions, attempt: Attempt): Promise<object> {
    const isUnwanted = (): boolean => attempt.isLate || pool !== this.#pool;
    for (;;) {
      const session = (attempt.session = await pool.acquire());
      if (isUnwanted()) {
        session.release(false);
        throw new Error(`'${this.name}' has closed.`);
      }
      this.#sessions.set(session.connection, session);
      try {
        await session.begin(options);
        if (session.isReleased) throw new Error(`'${this.name}' has closed.`);
        return session.connection;
      } catch (error) {
        this.#sessions.delete(session.connection);
        session.release(true);
        // Nothing has run yet, so one that died in the pool is simply replaced.
        if (!session.isReused || isUnwanted()) throw error;
      }
    }
  }

  async #rollBack(session: Session): Promise<void> {
    try {
      await this.#bounded(session.rollBack(), 'ROLLBACK');
      session.release(false);
    } finally {
      session.release(true);
    }
  }

  #bounded(work: Promise<unknown>, what: string): Promise<unknown> {
    return new Promise((resolve, reject) => {
      const late = (): void => reject(new Error(`${what} took more than ${this.#timeout} ms.`));
      const timer = setTimeout(late, this.#timeout);
      void work.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  #sessionOf(connection: object): Session {
    const session = this.#sessions.get(connection);
    if (session?.isReleased) this.#sessions.delete(connection);
    if (!session || session.isEnded) throw endedError();
    return session;
  }
}
