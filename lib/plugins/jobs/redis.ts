import { once } from 'node:events';
import { Cluster, Redis, type ClusterNode, type RedisOptions } from 'ioredis';
import type { Logger } from 'ravel';
import { settlesWithin, UsageError } from 'ravel/plugin';
import { outage } from './errors';
import { SCRIPT } from './storage/redis-script';
import { OutageLog } from './worker/outage-log';

type Options = RedisOptions & { cluster?: ClusterNode[] };
type Client = (Redis | Cluster) & {
  ravelJobs(key: string, operation: string, json: string): Promise<string>;
};

const COMMAND_TIMEOUT = 5000;
const CONNECT_WAIT = 1500;

/** A command is never sent late or twice. */
const FAIL_FAST = {
  enableOfflineQueue: false,
  autoResendUnfulfilledCommands: false,
  maxRetriesPerRequest: 0,
  commandTimeout: COMMAND_TIMEOUT,
};
/** BullMQ's workers need commands that wait out an outage. */
const WAIT_FOR_RECONNECT = {
  enableOfflineQueue: true,
  maxRetriesPerRequest: null,
  commandTimeout: undefined,
};

const retryDelay = (attempt: number): number => Math.min(50 * 2 ** attempt, 1000);

/** The connections to `jobs redis`. Each is opened at its first use. */
export class JobsRedis {
  readonly #options: Options;
  readonly #outages: OutageLog;
  readonly #opened = new Set<Redis | Cluster>();
  #client: Client | undefined;
  #workerClient: Client | undefined;
  #connecting: Promise<unknown> | undefined;
  #lastError: Error | undefined;
  #isClosed = false;

  constructor(options: Options, log: Logger) {
    if (options.keyPrefix) {
      throw new UsageError(
        'RAVEL_PARAMETER_INVALID',
        "'jobs redis' has a keyPrefix, which BullMQ refuses. Set 'redis prefix' in its place.",
      );
    }
    this.#options = options;
    this.#outages = new OutageLog(log, "Connecting to 'jobs redis'");
  }

  /** Its commands fail at once while Redis is down. */
  get client(): Client {
    return (this.#client ??= this.#open(FAIL_FAST));
  }

  get workerClient(): Client {
    return (this.#workerClient ??= this.#open(WAIT_FOR_RECONNECT));
  }

  get isReady(): boolean {
    return this.client.status === 'ready';
  }

  /** Waits a moment for a connection that is opening, and rejects with a 503 if there is none by then. */
  async connected(): Promise<void> {
    if (this.#isClosed) throw new UsageError('RAVEL_CLOSED', 'Jobs were used after the app had closed.');
    if (this.isReady) return;
    this.#connecting ??= once(this.client, 'ready')
      .catch(() => {})
      .finally(() => (this.#connecting = undefined));
    await settlesWithin(CONNECT_WAIT, this.#connecting);
    if (!this.isReady) throw outage(this.#lastError ?? new Error("'jobs redis' did not answer."));
  }

  /** Runs an operation of the script that keeps jobs in Redis. */
  async runScript(key: string, operation: string, json: string): Promise<string> {
    await this.connected();
    return this.client
      .ravelJobs(key, operation, json)
      .catch((error: unknown) => Promise.reject(outage(error)));
  }

  close(): void {
    this.#isClosed = true;
    for (const client of this.#opened) client.disconnect();
  }

  #open(fixed: object): Client {
    const { cluster, ...given } = this.#options;
    const options = {
      retryStrategy: retryDelay,
      disconnectTimeout: 200,
      // A primary that has been demoted keeps its connections.
      reconnectOnError: ({ message }: Error) => message.includes('READONLY'),
      ...given,
      ...fixed,
      lazyConnect: false,
    };
    const client = cluster
      ? new Cluster(cluster, {
          clusterRetryStrategy: retryDelay,
          ...(given as object),
          redisOptions: options as never,
        })
      : new Redis(options as RedisOptions & { replyMapping?: 'legacy' });
    client.defineCommand('ravelJobs', { numberOfKeys: 1, lua: SCRIPT });
    this.#track(client);
    return client as Client;
  }

  #track(client: Redis | Cluster): void {
    this.#opened.add(client);
    // Every Queue and Worker of BullMQ listens to the connection that they share.
    client.setMaxListeners(0);
    client.on('error', (error: Error & { command?: { name: string } }) => {
      this.#lastError = error;
      this.#outages.failed(error);
      // After a refused SELECT, ioredis would carry on in database 0.
      if (error.command?.name === 'select') client.disconnect(true);
    });
    // BullMQ blocks on a duplicate, and can't close that while Redis is down.
    const duplicate = (client.duplicate as (...args: unknown[]) => Redis | Cluster).bind(client);
    Object.assign(client, {
      duplicate: (...args: unknown[]) => {
        const copy = duplicate(...args);
        this.#track(copy);
        return copy;
      },
    });
  }
}
