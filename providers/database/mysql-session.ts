import type mysql from 'mysql2/promise';
import { UsageError } from '../../lib/app/plugin';
import { managedError, markUnavailable, rolledBackError } from './errors';
import { intercepted } from './intercept';
import { LockingRead } from './locking-read';
import { MySQLSavepoints } from './mysql-savepoints';
import { closeAtOnce, describeServer, errnoOf } from './mysql-server';
import { ignore } from './promises';
import { ServerSession, type ServerPool } from './server-pool';
import type { BeginOptions } from './session';

const LOCK_WAIT_TIMEOUT = 1205;
/** A row changed since the snapshot, a full lock table, a deadlock: InnoDB undoes the whole transaction. */
const ROLLS_BACK: readonly unknown[] = [1020, 1206, 1213];
/** A server option forbids the statement. The message names the option, which may be `--read-only`. */
const OPTION_PREVENTS_STATEMENT = 1290;
/** The transaction is read-only, or InnoDB is. */
const READ_ONLY: readonly unknown[] = [1792, 1836, 1874];
/** The disk is full, or a table can't grow. */
const OUT_OF_SPACE: readonly unknown[] = [1021, 1114];
/** The flag in a reply's `serverStatus` for the SQL mode NO_BACKSLASH_ESCAPES. */
const NO_BACKSLASH_ESCAPES = 512;

const STATEMENTS: readonly unknown[] = ['query', 'execute', 'prepare'];
const MANAGED: readonly unknown[] = ['beginTransaction', 'commit', 'rollback', 'end', 'reset', 'changeUser'];

const isReadOnlyError = (error: unknown): boolean =>
  READ_ONLY.includes(errnoOf(error)) ||
  (errnoOf(error) === OPTION_PREVENTS_STATEMENT && /read.only/i.test((error as Error).message));

/** What is known of a connection from one session to the next. */
export interface ConnectionState {
  /** As this provider last set it. Undefined where the server's default may hold. */
  autocommit: boolean | undefined;
  /** When a session last gave the connection back in working order. */
  releasedAt: number;
}

/** What a session needs of its pool. */
export interface MySQLSessionPool extends ServerPool {
  /** Whether the driver resets each connection as it goes back, which turns autocommit on again. */
  readonly resetsConnections: boolean;
  /** The server that each connection leads to. */
  readonly identities: WeakMap<object, string | undefined>;
  readonly states: WeakMap<object, ConnectionState>;
  /** Stops the statement that a connection is running. It never rejects. */
  killQuery(connection: mysql.PoolConnection): Promise<void>;
}

/**
 * A transaction on a `mysql2` connection. After a deadlock MySQL carries on in a new transaction and says
 * nothing, so the outcome of each statement is watched.
 */
export class MySQLSession extends ServerSession {
  readonly #pool: MySQLSessionPool;
  readonly #client: mysql.PoolConnection;
  /** Settles after the app's latest statement, and so after all of them. */
  #latest: Promise<unknown> | undefined;
  #running = 0;
  /** The error at which the server rolled the transaction back. */
  #rolledBackBy: unknown;
  /** A lock timeout, which rolls the whole transaction back only on some servers. */
  #lockTimeout: unknown;
  readonly #state: ConnectionState;
  readonly #savepoints = new MySQLSavepoints();
  #options: BeginOptions = {};
  /** Whether the app has taken the driver's inner connection, whose statements this session doesn't see. */
  #isUnwatched = false;
  /** The app's latest statement, if it is of that kind. */
  #lockingRead: LockingRead<unknown> | undefined;
  readonly connection: object;

  constructor(pool: MySQLSessionPool, client: mysql.PoolConnection) {
    super(pool, client.connection);
    this.#pool = pool;
    this.#client = client;
    this.#state = pool.states.get(client.connection) ?? { autocommit: undefined, releasedAt: -Infinity };
    pool.states.set(client.connection, this.#state);
    this.connection = this.#guarded(client);
  }

  protected get isBusy(): boolean {
    return this.#running > 0;
  }

  protected async isServerReadOnly(): Promise<boolean> {
    const { isReadOnly, identity } = await describeServer(this.#client);
    this.#pool.identities.set(this.#client.connection, identity);
    return isReadOnly;
  }

  /**
   * A single read runs with autocommit on, and so needs no COMMIT. A transaction runs with it off, or else whatever
   * follows an implicit commit or rollback would commit statement by statement.
   */
  protected start(options: BeginOptions, queuedAt: number): Promise<void> | undefined {
    this.#options = options;
    const state = this.#state;
    if (this.#pool.resetsConnections) state.autocommit = undefined;
    if (options.singleStatement) {
      // Otherwise the statement is sent even if it changes nothing, since it shows that the connection works.
      const isReady = state.autocommit && state.releasedAt > queuedAt;
      return isReady ? undefined : this.#setAutocommit(true);
    }
    if (state.autocommit === false) return this.#startTransaction();
    // With autocommit just turned off, the first statement begins an ordinary transaction.
    const isOrdinary = state.autocommit && !options.isolation && !options.readOnly;
    const setting = this.#setAutocommit(false);
    return isOrdinary ? setting : setting.then(() => this.#startTransaction());
  }

  async #setAutocommit(isOn: boolean): Promise<void> {
    const [reply] = await this.#client.query<mysql.ResultSetHeader>(`SET autocommit = ${Number(isOn)}`);
    if (reply.serverStatus & NO_BACKSLASH_ESCAPES) this.#checkEscaping();
    this.#state.autocommit = isOn;
  }

  async #startTransaction(): Promise<void> {
    const { isolation, readOnly } = this.#options;
    if (isolation) await this.run(`SET TRANSACTION ISOLATION LEVEL ${isolation}`);
    await this.run(readOnly ? 'START TRANSACTION READ ONLY' : 'START TRANSACTION');
  }

  async commit(): Promise<void> {
    await this.#latest;
    if (this.#options.singleStatement && !this.aborted) return;
    if (this.#lockTimeout) {
      const sql = 'SELECT 1 FROM DUAL WHERE @@innodb_rollback_on_timeout';
      const [rows] = await this.#client.query<mysql.RowDataPacket[]>(sql);
      if (rows.length > 0) this.#rolledBackBy ??= this.#lockTimeout;
    }
    if (this.#rolledBackBy) throw rolledBackError(this.#rolledBackBy);
    if (this.aborted) throw this.endedError();
    await this.run('COMMIT');
  }

  async run(sql: string): Promise<void> {
    this.#running++;
    try {
      await this.#client.query(sql);
    } catch (error) {
      this.#noteRefusal(error);
      throw error;
    } finally {
      this.#running--;
    }
  }

  override setSavepoint(name: string): Promise<unknown> | undefined {
    const statement = this.#savepoints.set(name, !this.#latest && !this.#isUnwatched);
    return statement === undefined ? undefined : this.run(statement);
  }

  override async rollBackToSavepoint(name: string): Promise<void> {
    await this.#latest;
    this.#lockingRead = undefined;
    if (this.#rolledBackBy) throw rolledBackError(this.#rolledBackBy);
    for (const statement of this.#savepoints.rollBackTo(name)) await this.run(statement);
  }

  override async releaseSavepoint(name: string): Promise<void> {
    if (this.#running > 0) await this.#latest;
    if (this.#rolledBackBy) throw rolledBackError(this.#rolledBackBy);
    this.#savepoints.release(name);
  }

  /** The connection is closed without waiting, so that no statement queued behind the killed one is sent. */
  protected override cancelStatement(): Promise<void> {
    void this.#pool.killQuery(this.#client);
    return Promise.resolve();
  }

  protected returnToDriver(shouldClose: boolean): void {
    this.#state.releasedAt = performance.now();
    if (!shouldClose) this.#client.release();
    else closeAtOnce(this.#client, this.isEnded ? this.endedError() : new Error('The connection was lost.'));
  }

  #noteRefusal(error: unknown): void {
    if (isReadOnlyError(error)) this.noteReadOnlyError(error);
    else if (OUT_OF_SPACE.includes(errnoOf(error))) markUnavailable(error);
  }

  /** A package manager may install a version outside the peer range, and a value could then end its literal. */
  #checkEscaping(): void {
    if (!this.#client.escape("'").includes('\\')) return;
    throw new UsageError(
      'RAVEL_PACKAGE_MISSING',
      "This version of mysql2 can't escape values under the server's NO_BACKSLASH_ESCAPES mode. Run: npm install mysql2@^3.25.0",
    );
  }

  #guarded<T extends object>(target: T): T {
    return intercepted(
      target,
      (method, args, call) => {
        if (method === 'release' || method === Symbol.asyncDispose) return undefined;
        if (STATEMENTS.includes(method)) {
          const result = this.#watch(call, args);
          if (method !== 'prepare') return this.quietOnceAborted(result);
          return this.quietOnceAborted(result.then((statement) => this.#guarded(statement as object)));
        }
        if (this.isEnded) throw this.endedError();
        if (MANAGED.includes(method)) throw managedError(String(method));
        return call();
      },
      (key, value) => this.#noteProperty(key, value),
    );
  }

  #noteProperty(key: string | symbol, value: unknown): unknown {
    if (key !== 'connection' || this.isEnded) return value;
    this.#isUnwatched = true;
    this.#sendSavepointBefore(undefined);
    return value;
  }

  #sendSavepointBefore(query: unknown): void {
    const savepoint = this.#savepoints.before(query);
    // If it fails, so will a rollback to it.
    if (savepoint) this.run(savepoint).catch(ignore);
  }

  #watch(call: () => unknown, [query, values]: unknown[]): Promise<unknown> {
    if (this.isEnded) return Promise.reject(this.endedError());
    if (this.#rolledBackBy) return Promise.reject(rolledBackError(this.#rolledBackBy));
    const { sql, isRepeatable } = Object(query) as { sql?: string; isRepeatable?: boolean };
    const read = isRepeatable && !this.#isUnwatched ? new LockingRead(sql, values as unknown[]) : undefined;
    const known = read && this.#lockingRead?.resultFor(read);
    if (known) return Promise.resolve(known);
    this.#lockingRead = read;
    this.#sendSavepointBefore(query);
    const result = call() as Promise<unknown>;
    this.#running++;
    const noted = result.then(
      (answer) => {
        this.#running--;
        if (read && (answer as [unknown[]])[0].length === 1) read.result = answer;
      },
      (error: unknown) => {
        this.#running--;
        if (ROLLS_BACK.includes(errnoOf(error))) this.#rolledBackBy ??= error;
        else if (errnoOf(error) === LOCK_WAIT_TIMEOUT) this.#lockTimeout = error;
        else this.#noteRefusal(error);
      },
    );
    // A statement that the driver refuses settles ahead of those before it, so the two are chained.
    this.#latest = this.#latest ? this.#latest.then(() => noted) : noted;
    return result;
  }
}
