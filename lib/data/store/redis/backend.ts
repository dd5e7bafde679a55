import type { Cluster, Redis } from 'ioredis';
import { UsageError } from '../../../../decorators/usage-error';
import type { Backend, StoreNeeds } from '../backend';
import type { KeyValueStore } from '../key-value-store';
import { Connection, DatabaseRefused, type ConnectionOptions } from './connection';
import { addressOf, createClient } from './client';
import { Failover } from './failover';
import { resolveOptions } from './options';
import type { Options } from './url';

const isRefusedPassword = ({ message }: Error): boolean => /^(?:WRONGPASS|NOAUTH) /.test(message);

/** The app's connections to Redis. */
export class RedisBackend implements Backend {
  readonly kvstore: KeyValueStore;
  readonly own: KeyValueStore;
  readonly failover: Failover;
  readonly #needs: StoreNeeds;
  readonly #options: ConnectionOptions;
  readonly #main: Connection;
  readonly #clones = new Set<Connection>();
  readonly #address: string;
  readonly #retries: number;
  /** How many attempts have failed since the main connection was last open. */
  #failures = 0;
  #hasConnected = false;
  /** The error that ended the attempts to make the first connection. */
  #startError: Error | undefined;
  #onAttemptEnded: (() => void) | undefined;
  #isClosed = false;
  /** Whether the server has refused a write as a replica, and no master has been reached since. */
  #isDemoted = false;

  constructor(needs: StoreNeeds) {
    const { parameters } = needs;
    const read = <T>(name: string): T | undefined => parameters.get<T | undefined>(name) || undefined;
    const settings = {
      host: read<string>('redis host'),
      port: read<number>('redis port'),
      password: read<string>('redis password'),
      options: read<Options>('redis options'),
      url: read<string>('redis url'),
    };
    const client = createClient(resolveOptions(settings, (message) => needs.logs.root.warn('%s', message)));
    this.#needs = needs;
    this.#address = addressOf(client);
    this.#retries = parameters.get<number | null>('redis max retries') ?? Infinity;
    this.#options = {
      work: needs.work,
      keepalive: parameters.get<number | null>('redis keepalive interval') ?? 0,
      isStarting: () => !needs.status.isInitialised && !this.#hasConnected && !this.#startError,
    };
    this.failover = new Failover(client);
    this.#main = new Connection(client, {
      ...this.#options,
      onOpen: () => this.failover.onOpen(),
      onFailure: (error) => this.#onFailure(error),
      onReadOnly: () => this.#onReadOnly(),
    });
    this.own = this.#cloneable(client);
    this.kvstore = this.own;
    this.own.on('ready', () => this.#onReady());
  }

  async open(): Promise<void> {
    for (const connection of [this.#main, ...this.#clones]) connection.connect();
    const isOver = (): boolean => this.#hasConnected || !!this.#startError || this.#needs.status.isClosing;
    while (!isOver()) {
      await new Promise<void>((resolve) => {
        this.#onAttemptEnded = resolve;
      });
    }
    if (this.#startError) throw this.#startError;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all([this.#main, ...this.#clones].map((connection) => connection.close()));
  }

  #cloneable(client: Redis | Cluster): KeyValueStore {
    return Object.assign(client, { clone: () => this.#clone() }) as KeyValueStore;
  }

  #clone(): KeyValueStore {
    const connection = new Connection(this.own.duplicate(), this.#options);
    const clone = this.#cloneable(connection.client);
    this.#clones.add(connection);
    clone.on('end', () => this.#clones.delete(connection));
    clone.on('connecting', () => this.#clones.add(connection));
    // A clone waits for Redis only as long as the main connection does, so that one must be connecting too.
    clone.on('connecting', () => this.#main.connect());
    if (this.#isClosed) clone.disconnect();
    else if (this.#hasConnected) connection.connect();
    return clone;
  }

  #onReady(): void {
    if (this.#failures > 0) this.#needs.logs.root.info('%s is answering.', this.#address);
    this.#hasConnected = true;
    this.#failures = 0;
    this.#startError = undefined;
    this.#onAttemptEnded?.();
    if (this.#isDemoted) this.#followMaster().catch(() => {});
  }

  #onReadOnly(): void {
    if (!this.#isDemoted) this.#needs.logs.root.warn('%s is read-only. Reconnecting.', this.#address);
    this.#isDemoted = true;
  }

  /** A subscriber never writes, so it would stay on the demoted server. It is moved once a master answers. */
  async #followMaster(): Promise<void> {
    if (!/^role:master/m.test(await this.own.info('replication'))) return;
    this.#isDemoted = false;
    for (const clone of this.#clones) clone.reconnect();
  }

  #advice(cause: Error, why: string | undefined): string {
    if (isRefusedPassword(cause)) return `refused the password (${why}). Check 'redis password'.`;
    if (cause instanceof DatabaseRefused) {
      return `refused to select database ${this.own.options.db} (${why}). Correct the number in 'redis url', or \`db\` in 'redis options'.`;
    }
    return `could not be reached in ${this.#failures} attempts (${why}). Start it, correct 'redis host' and 'redis port' (or 'redis url'), or raise 'redis max retries'.`;
  }

  #onFailure(cause: Error): void {
    if (this.#isClosed) return;
    // A refused connection to a name with several addresses has a code, and no message.
    const why = cause.message || (cause as NodeJS.ErrnoException).code;
    this.#failures++;
    if (this.#failures === 1) {
      this.#needs.logs.root.warn('%s is unavailable (%s). Reconnecting.', this.#address, why);
    }
    const isFinal =
      isRefusedPassword(cause) ||
      cause instanceof DatabaseRefused ||
      this.#failures > this.#retries ||
      this.own.status === 'end';
    if (isFinal && !this.#hasConnected) {
      this.#startError = new UsageError(
        'RAVEL_REDIS_UNAVAILABLE',
        `${this.#address} ${this.#advice(cause, why)}`,
        { cause },
      );
      // Before the end of init() there is no client to give a 503, and the start should fail with the advice.
      const error = this.#needs.status.isInitialised ? undefined : this.#startError;
      for (const connection of [this.#main, ...this.#clones]) connection.giveUp(error);
    }
    this.#onAttemptEnded?.();
  }
}
