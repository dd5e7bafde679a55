import type mysql from 'mysql2/promise';
import type { Logger } from '../../lib/index';
import { ConnectionQueue, MAX_QUEUE_LENGTH } from './connection-queue';
import { mysqlOptions } from './mysql-options';
import { describeServer, errnoOf, withSideConnection, type coreOf } from './mysql-server';
import { MySQLSession, type ConnectionState, type MySQLSessionPool } from './mysql-session';
import { ServerPool } from './server-pool';
import { ignore } from './promises';
import type { Settings } from './settings';

/** The server, or this user, has all the connections that it may have. */
const TOO_MANY_CONNECTIONS: readonly unknown[] = [1040, 1203, 1226];
const NO_SUCH_THREAD = 1094;

/** A `mysql2` pool, behind Ravel's queue, which takes over `queueLimit` and `waitForConnections`. */
export class MySQLPool extends ServerPool implements MySQLSessionPool {
  readonly #driver: typeof mysql;
  readonly #config: mysql.PoolOptions;
  readonly #pool: mysql.Pool;
  readonly #log: Logger;
  readonly queue: ConnectionQueue;
  readonly resetsConnections: boolean;
  readonly identities = new WeakMap<object, string | undefined>();
  readonly states = new WeakMap<object, ConnectionState>();

  constructor(driver: typeof mysql, settings: Settings, log: Logger) {
    super();
    const { queueLimit = MAX_QUEUE_LENGTH, waitForConnections = true, ...config } = mysqlOptions(settings);
    this.#driver = driver;
    this.#config = config;
    this.#log = log;
    this.#pool = driver.createPool(config);
    const { connectionLimit, resetOnRelease } = this.#pool.pool.config;
    this.resetsConnections = !!resetOnRelease;
    // For the driver, a limit of 0 is no limit.
    const maxQueueLength = waitForConnections ? Number(queueLimit) || Infinity : 0;
    this.queue = new ConnectionQueue(connectionLimit || Infinity, maxQueueLength);
    this.#pool.pool.on('connection', (connection) => {
      const noteClosed = (): void => this.sessions.get(connection)?.noteClosed();
      // The pool listens for a connection's first error only, and a second would end the process.
      connection.on('error', ignore);
      (connection as unknown as ReturnType<typeof coreOf>).stream.once('close', noteClosed);
    });
  }

  async acquire(): Promise<MySQLSession> {
    return new MySQLSession(this, await this.#pool.getConnection());
  }

  async killQuery(target: mysql.PoolConnection): Promise<void> {
    const { threadId } = target;
    const identity = this.identities.get(target.connection);
    try {
      await withSideConnection(this.#driver, this.#config, async (connection) => {
        // On another server behind the same address, this thread's number would be someone else's.
        if ((await describeServer(connection)).identity !== identity)
          throw new Error('The address led to another server.');
        await connection.query(`KILL QUERY ${Number(threadId)}`);
      });
    } catch (error) {
      if (errnoOf(error) === NO_SUCH_THREAD) return;
      this.#log.warn('A statement could not be cancelled, so it may run on: %s', (error as Error).message);
    }
  }

  protected async askServer(): Promise<boolean | undefined> {
    try {
      return (await withSideConnection(this.#driver, this.#config, describeServer)).isReadOnly;
    } catch (error) {
      if (TOO_MANY_CONNECTIONS.includes(errnoOf(error))) return undefined;
      throw error;
    }
  }

  protected close(): Promise<void> {
    // The driver rejects for a connection that was already lost, which needs no closing.
    return this.#pool.end().catch(ignore);
  }
}
