import type mysql from 'mysql2/promise';
import {
  endedError,
  intercepted,
  LONGEST_QUEUE,
  managedError,
  rolledBackError,
  Session,
  type BeginOptions,
  type Pool,
} from './session';
import { invalid, numbersIn, type Settings } from './settings';

const LOCK_WAIT_TIMEOUT = 1205;
const NO_SUCH_SAVEPOINT = 1305;
/** A row changed since the snapshot, a full lock table, a deadlock: InnoDB undoes the whole transaction. */
const ROLLS_BACK: readonly unknown[] = [1020, 1206, 1213];

const STATEMENTS: readonly unknown[] = ['query', 'execute', 'prepare'];
const MANAGED: readonly unknown[] = ['beginTransaction', 'commit', 'rollback', 'end', 'reset', 'changeUser'];

export const errnoOf = (error: unknown): unknown => (error as { errno?: unknown } | undefined)?.errno;

/** After a deadlock MySQL carries on in a new transaction and says nothing, so each statement is watched. */
class MySQLSession extends Session {
  readonly #raw: mysql.PoolConnection;
  readonly #prepared: WeakSet<object> | undefined;
  /** Settles after the app's latest statement, and so after all of them. */
  #latest: Promise<unknown> | undefined;
  #undoneBy: unknown;
  #timedOutBy: unknown;
  readonly connection: object;
  readonly isReused: boolean;

  /** `prepared` holds the pool's connections that have autocommit off. */
  constructor(raw: mysql.PoolConnection, prepared: WeakSet<object> | undefined) {
    super();
    this.#raw = raw;
    this.#prepared = prepared;
    this.isReused = !!prepared?.has(raw.connection);
    this.connection = this.#guarded(raw);
  }

  async begin({ isolation, readOnly }: BeginOptions): Promise<void> {
    if (!this.isReused) {
      // So that what follows an implicit commit or rollback is not committed statement by statement.
      await this.run('SET autocommit = 0');
      this.#prepared?.add(this.#raw.connection);
    }
    if (isolation) await this.run(`SET TRANSACTION ISOLATION LEVEL ${isolation}`);
    await this.run(readOnly ? 'START TRANSACTION READ ONLY' : 'START TRANSACTION');
  }

  async commit(): Promise<void> {
    await this.#latest;
    if (this.#timedOutBy) {
      const sql = 'SELECT 1 FROM DUAL WHERE @@innodb_rollback_on_timeout';
      const [rows] = await this.#raw.query<mysql.RowDataPacket[]>(sql);
      if (rows.length > 0) this.#undoneBy ??= this.#timedOutBy;
    }
    if (this.#undoneBy) throw rolledBackError(this.#undoneBy);
    await this.run('COMMIT');
  }

  async run(sql: string): Promise<void> {
    await this.#raw.query(sql);
  }

  override async releaseSavepoint(name: string): Promise<void> {
    if (this.#undoneBy) throw rolledBackError(this.#undoneBy);
    // DDL commits, and so forgets savepoints. Their work is kept, which is what was asked.
    await super.releaseSavepoint(name).catch((error: unknown) => {
      if (errnoOf(error) !== NO_SUCH_SAVEPOINT) throw error;
    });
  }

  protected giveBack(isBroken: boolean): void {
    if (!isBroken) return this.#raw.release();
    this.#raw.destroy();
    // That only half closes the socket, and a statement under way would keep it, and its caller, waiting.
    const { stream } = this.#raw.connection as unknown as { stream: { destroy(error: Error): void } };
    stream.destroy(endedError());
  }

  #guarded<T extends object>(target: T): T {
    return intercepted(target, (method, _args, call) => {
      if (method === 'release' || method === Symbol.asyncDispose) return undefined;
      if (STATEMENTS.includes(method)) {
        if (method !== 'prepare') return this.#watch(call);
        return this.#watch(call).then((statement) => this.#guarded(statement as object));
      }
      if (this.isEnded) throw endedError();
      if (MANAGED.includes(method)) throw managedError(String(method));
      return call();
    });
  }

  #watch(call: () => unknown): Promise<unknown> {
    if (this.isEnded) return Promise.reject(endedError());
    if (this.#undoneBy) return Promise.reject(rolledBackError(this.#undoneBy));
    const result = call() as Promise<unknown>;
    const noted = result.catch((error: unknown) => {
      if (ROLLS_BACK.includes(errnoOf(error))) this.#undoneBy ??= error;
      else if (errnoOf(error) === LOCK_WAIT_TIMEOUT) this.#timedOutBy = error;
    });
    // One that the driver refuses settles ahead of those before it.
    this.#latest = this.#latest ? this.#latest.then(() => noted) : noted;
    // A new promise, so that a failure which the app ignores is still an unhandled rejection.
    return result.then();
  }
}

export function mysqlPool(driver: typeof mysql, settings: Settings): Pool {
  const { parameter, url, acquireTimeout, options } = settings;
  const uri = url ?? options.uri;
  // The driver's own error would carry the whole URL.
  if (uri !== undefined && !(typeof uri === 'string' && uri.includes('://') && URL.canParse(uri)))
    throw invalid(parameter, 'must be a URL such as mysql://user:password@host:3306/database');
  const pool = driver.createPool({
    connectTimeout: acquireTimeout,
    queueLimit: LONGEST_QUEUE,
    ...numbersIn(uri, ['connectionLimit', 'queueLimit', 'connectTimeout']),
    ...(uri && { uri }),
    ...options,
  });
  // A reset turns autocommit on again.
  const prepared = pool.pool.config.resetOnRelease ? undefined : new WeakSet<object>();
  // The pool hears a connection's first error only, and a second would end the process.
  pool.on('connection', (connection) => connection.on('error', () => {}));

  return {
    acquire: async () => new MySQLSession(await pool.getConnection(), prepared),
    // It rejects for a connection that was already lost, which is as closed as it needs to be.
    end: () => pool.end().catch(() => {}),
  };
}
