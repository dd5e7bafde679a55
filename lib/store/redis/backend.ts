import type { Cluster, Redis } from 'ioredis';
import { UsageError } from '../../../decorators/usage-error';
import type { Backend, StoreNeeds } from '../backend';
import type { KeyValueStore } from '../key-value-store';
import { Connection, type ConnectionOptions } from './connection';
import { addressOf, createClient } from './settings';

const isRefusedPassword = ({ message }: Error): boolean => /^(?:WRONGPASS|NOAUTH) /.test(message);

/** The app's connections to Redis. */
export class RedisBackend implements Backend {
  readonly kvstore: KeyValueStore;
  readonly own: KeyValueStore;
  readonly #needs: StoreNeeds;
  readonly #options: ConnectionOptions;
  readonly #main: Connection;
  readonly #clones = new Set<Connection>();
  readonly #address: string;
  readonly #retries: number;
  /** Failed attempts since it was last connected. */
  #failures = 0;
  #hasConnected = false;
  /** Why the first connection was given up on. */
  #refusal: Error | undefined;
  #onOutcome: (() => void) | undefined;
  #isClosed = false;

  constructor(needs: StoreNeeds) {
    const { parameters } = needs;
    const client = createClient(parameters);
    this.#needs = needs;
    this.#address = addressOf(client);
    this.#retries = parameters.get<number | null>('redis max retries') ?? Infinity;
    this.#options = {
      keepalive: parameters.get<number | null>('redis keepalive interval') ?? 0,
      isPatient: () => !needs.status.isInitialised && !this.#hasConnected && !this.#refusal,
    };
    this.#main = new Connection(client, { ...this.#options, onFailure: (error) => this.#onFailure(error) });
    this.kvstore = this.own = this.#cloneable(client);
    this.own.on('ready', () => this.#onReady());
  }

  async open(): Promise<void> {
    for (const connection of [this.#main, ...this.#clones]) connection.connect();
    const isOver = (): boolean => this.#hasConnected || !!this.#refusal || this.#needs.status.isClosing;
    while (!isOver()) await new Promise<void>((resolve) => (this.#onOutcome = resolve));
    if (this.#refusal) throw this.#refusal;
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
    // The main connection's attempts are what bounds a clone's wait.
    clone.on('connecting', () => this.#main.connect());
    if (this.#isClosed) clone.disconnect();
    else if (this.#hasConnected) connection.connect();
    return clone;
  }

  #onReady(): void {
    if (this.#failures > 0) this.#needs.logs.root.info('%s is answering.', this.#address);
    [this.#hasConnected, this.#failures, this.#refusal] = [true, 0, undefined];
    this.#onOutcome?.();
  }

  #onFailure(cause: Error): void {
    if (this.#isClosed) return;
    // A refused connection to a name with several addresses has a code, and no message.
    const why = cause.message || (cause as NodeJS.ErrnoException).code;
    if (this.#failures++ === 0) {
      this.#needs.logs.root.warn('%s is unavailable (%s). Reconnecting.', this.#address, why);
    }
    const isHopeless =
      isRefusedPassword(cause) || this.#failures > this.#retries || this.own.status === 'end';
    if (isHopeless && !this.#hasConnected) {
      this.#refusal = new UsageError(
        'RAVEL_REDIS_UNAVAILABLE',
        isRefusedPassword(cause)
          ? `${this.#address} refused the password (${why}). Check 'redis password'.`
          : `${this.#address} could not be reached in ${this.#failures} attempts (${why}). Start it, correct 'redis host' and 'redis port' (or 'redis url'), or raise 'redis max retries'.`,
        { cause },
      );
      // Before the end of init() there is no client to give a 503, and the start should fail with the advice.
      const error = this.#needs.status.isInitialised ? undefined : this.#refusal;
      for (const connection of [this.#main, ...this.#clones]) connection.giveUp(error);
    }
    this.#onOutcome?.();
  }
}
