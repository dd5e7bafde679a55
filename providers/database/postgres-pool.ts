import type pg from 'pg';
import type { Logger } from '../../lib/index';
import { ConnectionQueue } from './connection-queue';
import { cancelStatement } from './postgres-cancel';
import { describeServer, PooledClient, type Optimisations } from './postgres-client';
import { postgresOptions, type PostgresOptions } from './postgres-options';
import { PostgresSession, type PostgresHost } from './postgres-session';
import { ServerPool, SIDE_CONNECTION_TIMEOUT } from './server-pool';
import { ignore } from './promises';
import type { Settings } from './settings';

const TOO_MANY_CONNECTIONS = '53300';

/** A `pg.Pool`, behind Ravel's queue. The pool itself never has anyone waiting. */
export class PostgresPool extends ServerPool implements PostgresHost {
  readonly #driver: typeof pg;
  readonly #options: PostgresOptions;
  readonly #pool: pg.Pool;
  readonly #clients = new WeakMap<pg.PoolClient, PooledClient>();
  /** Connections on their way from one transaction straight to the next, which waits for one. */
  readonly #handedOver: PooledClient[] = [];
  /** False where the driver has to see each release, to count a connection's uses or its age. */
  readonly #mayHandOver: boolean;
  readonly timeout: number;
  readonly queue: ConnectionQueue;
  readonly longestWait: number | undefined;

  constructor(driver: typeof pg, settings: Settings, log: Logger) {
    super();
    this.#driver = driver;
    this.#options = postgresOptions(driver, settings);
    const pool = (this.#pool = new driver.Pool(this.#options.config));
    this.queue = new ConnectionQueue(Number(pool.options.max), Infinity);
    this.queue.onUnwanted = () => this.#releaseHandedOver();
    this.#mayHandOver = !settings.options.maxUses && !settings.options.maxLifetimeSeconds;
    this.longestWait = Number(settings.options.connectionTimeoutMillis) || undefined;
    this.timeout = Math.min(settings.acquireTimeout, this.longestWait ?? Infinity);
    // An `error` event that nobody listens for would end the process, on a client or on the pool.
    pool.on('connect', (client) => client.on('error', () => this.sessions.get(client)?.noteClosed()));
    pool.on('error', (error) => log.warn('An idle connection was lost: %s', error.message));
  }

  acquire(): PostgresSession | Promise<PostgresSession> {
    const pooled = this.#handedOver.pop();
    if (pooled) return new PostgresSession(this, pooled);
    return new Promise((resolve, reject) => {
      const { config, reloadTls } = this.#options;
      if (reloadTls && this.#pool.idleCount === 0) this.#pool.options.ssl = config.ssl = reloadTls();
      this.#pool.connect((error, client) => {
        if (error || !client) return reject(error ?? new Error('The pool gave no client.'));
        resolve(new PostgresSession(this, this.#clients.get(client) ?? this.#adopt(client)));
      });
    });
  }

  takeBack(pooled: PooledClient): void {
    if (this.#mayHandOver && this.queue.hasWaiters) this.#handedOver.push(pooled);
    else pooled.client.release();
  }

  cancelStatement(client: pg.PoolClient): Promise<void> {
    return cancelStatement(this.#driver, client, this.#options.config);
  }

  protected async askServer(): Promise<boolean | undefined> {
    const { config } = this.#options;
    const Client = (config.Client ?? this.#driver.Client) as typeof pg.Client;
    const client = new Client({
      ...config,
      connectionTimeoutMillis: SIDE_CONNECTION_TIMEOUT,
      query_timeout: SIDE_CONNECTION_TIMEOUT,
    });
    try {
      await client.on('error', ignore).connect();
      return (await describeServer(client)).isReadOnly;
    } catch (error) {
      if ((error as pg.DatabaseError).code === TOO_MANY_CONNECTIONS) return undefined;
      throw error;
    } finally {
      client.end().catch(ignore);
    }
  }

  protected close(): Promise<void> {
    this.#releaseHandedOver();
    return this.#pool.end();
  }

  #releaseHandedOver(): void {
    for (let pooled; (pooled = this.#handedOver.pop());) pooled.client.release();
  }

  #adopt(client: pg.PoolClient): PooledClient {
    const pooled = new PooledClient(client, this.#options.config as Optimisations);
    this.#clients.set(client, pooled);
    return pooled;
  }
}
