import type pg from 'pg';
import { ApplicationError, type Logger } from '../../lib/index';
import { ConnectionQueue } from './connection-queue';
import { cancelStatement } from './postgres-cancel';
import { describeServer, PooledClient, type Optimisations } from './postgres-client';
import { HostList, type Address } from './postgres-hosts';
import { postgresOptions, type PostgresOptions } from './postgres-options';
import { PostgresSession, type PostgresSessionPool } from './postgres-session';
import { sslForHost } from './postgres-tls';
import { ignore } from './promises';
import { ServerPool, SIDE_CONNECTION_TIMEOUT } from './server-pool';
import type { Settings } from './settings';

const TOO_MANY_CONNECTIONS = '53300';

/** One server, and the driver's pool for it. */
interface Host {
  readonly address: Address;
  readonly pool: pg.Pool;
}

/** What was thrown, or for a list of hosts, what each of them failed with. */
const failuresIn = (error: unknown): Partial<pg.DatabaseError>[] =>
  (error instanceof AggregateError ? error.errors : [error]) as Partial<pg.DatabaseError>[];

/** PgBouncer refuses a login that sets a parameter which it can't keep for each client. */
function explainPoolerRefusal(cause: unknown, parameter: string): unknown {
  const messages = failuresIn(cause).map(({ message }) => message);
  const name = /unsupported startup parameter(?: in options)?: ([\w.]+)/.exec(messages.join('\n'))?.[1];
  if (!name) return cause;
  return new ApplicationError.Unavailable(
    `The database's connection pooler refuses the parameter ${name}. Remove it from '${parameter}', and set it for the database user with ALTER ROLE … SET.`,
    { cause },
  );
}

/** A `pg.Pool` for each host, behind one queue of Ravel's, which bounds the connections of all of them together. */
export class PostgresPool extends ServerPool implements PostgresSessionPool {
  readonly #driver: typeof pg;
  readonly #parameter: string;
  readonly #options: PostgresOptions;
  readonly #hostList: HostList<Host>;
  readonly #clients = new WeakMap<pg.PoolClient, PooledClient>();
  /** Connections on their way from one transaction straight to the next, which waits for one. */
  readonly #handedOver: PooledClient[] = [];
  /** False where the driver has to see each release, to count a connection's uses or its age. */
  readonly #mayHandOver: boolean;
  readonly timeout: number;
  readonly queue: ConnectionQueue;
  readonly maxWait: number | undefined;

  constructor(driver: typeof pg, settings: Settings, log: Logger) {
    super();
    this.#driver = driver;
    this.#parameter = settings.parameter;
    this.#options = postgresOptions(driver, settings);
    const { config, addresses, target } = this.#options;
    const hosts = addresses.map((address) => ({ address, pool: this.#createPool(address, log) }));
    this.#hostList = new HostList(hosts, target, config.connectionTimeoutMillis || settings.acquireTimeout);
    this.queue = new ConnectionQueue(Number(hosts[0]?.pool.options.max), Infinity);
    this.queue.onIdle = () => this.#releaseHandedOver();
    this.#mayHandOver = !config.maxUses && !config.maxLifetimeSeconds;
    this.maxWait = Number(settings.options.connectionTimeoutMillis) * hosts.length || undefined;
    this.timeout = Math.min(settings.acquireTimeout, this.maxWait ?? Infinity);
  }

  acquire(): PostgresSession | Promise<PostgresSession> {
    const handedOver = this.#handedOver.pop();
    if (handedOver) return new PostgresSession(this, handedOver);
    return this.#takeClient().then((pooled) => new PostgresSession(this, pooled));
  }

  takeBack(pooled: PooledClient): void {
    if (this.#mayHandOver && this.queue.hasWaiters) this.#handedOver.push(pooled);
    else pooled.client.release();
  }

  cancelStatement(client: pg.PoolClient): Promise<void> {
    return cancelStatement(this.#driver, client, this.#options.config);
  }

  protected async askServer(): Promise<boolean | undefined> {
    const close = (client: pg.Client): void => void client.end().catch(ignore);
    let client: pg.Client | undefined;
    try {
      client = await this.#hostList.connect(({ address }) => this.#openSideConnection(address), close);
      return (await describeServer(client)).isReadOnly;
    } catch (error) {
      if (failuresIn(error).some(({ code }) => code === TOO_MANY_CONNECTIONS)) return undefined;
      throw error;
    } finally {
      if (client) close(client);
    }
  }

  protected async close(): Promise<void> {
    this.#releaseHandedOver();
    await Promise.all(this.#hostList.hosts.map(({ pool }) => pool.end()));
  }

  #configFor(address: Address): pg.PoolConfig {
    const { config, reloadTls } = this.#options;
    return { ...config, ...address, ssl: sslForHost(reloadTls?.() ?? config.ssl, address.host) };
  }

  #createPool(address: Address, log: Logger): pg.Pool {
    const pool = new this.#driver.Pool(this.#configFor(address));
    // An `error` event that nobody listens for would end the process, on a client or on the pool.
    pool.on('connect', (client) => client.on('error', () => this.sessions.get(client)?.noteClosed()));
    pool.on('error', (error) => log.warn('An idle connection was lost: %s', error.message));
    return pool;
  }

  /** Takes an idle connection, to whichever host it leads, or else opens one. */
  async #takeClient(): Promise<PooledClient> {
    const withIdle = this.#hostList.hosts.find(({ pool }) => pool.idleCount > pool.waitingCount);
    if (withIdle) {
      const client = await withIdle.pool.connect();
      const pooled = this.#clients.get(client);
      if (pooled) return pooled;
      // The idle one was lost just then. The driver opened this one without asking whether the host still suits.
      client.release(true);
    }
    const client = await this.#hostList
      .connect(
        (host) => this.#openPooled(host),
        (unwanted) => unwanted.release(true),
      )
      .catch((error: unknown) => {
        throw explainPoolerRefusal(error, this.#parameter);
      });
    const pooled =
      this.#clients.get(client) ?? new PooledClient(client, this.#options.config as Optimisations);
    this.#clients.set(client, pooled);
    return pooled;
  }

  #openPooled({ address, pool }: Host): Promise<pg.PoolClient> {
    if (this.#options.reloadTls) pool.options.ssl = this.#configFor(address).ssl;
    return pool.connect();
  }

  async #openSideConnection(address: Address): Promise<pg.Client> {
    const config = this.#configFor(address);
    const Client = (config.Client ?? this.#driver.Client) as typeof pg.Client;
    const client = new Client({
      ...config,
      connectionTimeoutMillis: SIDE_CONNECTION_TIMEOUT,
      query_timeout: SIDE_CONNECTION_TIMEOUT,
    });
    try {
      await client.on('error', ignore).connect();
      return client;
    } catch (error) {
      client.end().catch(ignore);
      throw error;
    }
  }

  #releaseHandedOver(): void {
    for (const pooled of this.#handedOver.splice(0)) pooled.client.release();
  }
}
