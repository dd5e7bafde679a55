import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../../../decorators/usage-error';
import type { Faults } from '../../core/errors';
import type { Feature, Probe } from '../../core/kernel';
import type { Backend, StoreNeeds } from './backend';
import type { Broadcasts, Listener } from './broadcasts';
import type { KeyValueStore } from './key-value-store';
import type { Lease } from './redis/lease';
import { within } from './outage';
import { ADDRESS_OPTIONS, REDIS_PARAMETERS } from './parameters';

/** The milliseconds that `run()` allows an operation. A request then gets its 503 within two seconds. */
const OPERATION_TIMEOUT = 1700;

/** One app's store: Redis if it is set, and otherwise one inside the process. Its code is loaded at first use. */
export class Store implements Feature {
  readonly #needs: StoreNeeds;
  #loaded: Backend | undefined;
  #broadcasts: Broadcasts | undefined;
  readonly #lostListeners: (() => void)[] = [];
  /** The parameters' values when the backend was made. */
  #loadedWith: unknown[] | undefined;
  /** Fixed in `init()`, so that a late `set()` can't leave features on different stores. */
  #fixed: { isShared: boolean; prefix: string } | undefined;
  #isStarted = false;
  #isStopped = false;

  readonly parameters = REDIS_PARAMETERS;
  readonly services: object;

  constructor(needs: StoreNeeds) {
    this.#needs = needs;
    const kvstore = (): KeyValueStore => this.kvstore;
    this.services = Object.defineProperty({}, 'kvstore', { get: kvstore });
  }

  /** Whether Redis is set. Reading this opens no connection. */
  get isShared(): boolean {
    if (this.#fixed) return this.#fixed.isShared;
    const { parameters } = this.#needs;
    const options = parameters.get<Record<string, unknown> | null | undefined>('redis options');
    return (
      !!(parameters.get('redis host') || parameters.get('redis url')) ||
      ADDRESS_OPTIONS.some((name) => options?.[name])
    );
  }

  /** The app's client. It connects at its first command, and an outage rejects with a 503. */
  get kvstore(): KeyValueStore {
    return this.#backend.kvstore;
  }

  /** The client for the framework's keys. Without Redis, those keys are in a store that the app's client can't reach. */
  get own(): KeyValueStore {
    return this.#backend.own;
  }

  /** The name of one of the framework's keys or channels. */
  key(feature: string, version: number, rest: string): string {
    return `${this.#prefix}${feature}:v${version}:${rest}`;
  }

  /** Runs an operation on `own`. An outage rejects with a 503 within two seconds, however many commands it has. */
  async run<T>(operation: (client: KeyValueStore) => Promise<T>): Promise<T> {
    const running = operation(this.own);
    return this.isShared ? within(OPERATION_TIMEOUT, running) : running;
  }

  /**
   * Deletes a key that must never come back, such as an ended session's, and resolves to whether it existed.
   * The deletion is repeated after a failover, so the key's name must not be used again.
   */
  async revoke(key: string): Promise<boolean> {
    const existed = (await this.own.del(key)) > 0;
    if (existed) this.#backend.failover?.noteRevoked(key);
    return existed;
  }

  /** Calls the listener whenever Redis has a new or restarted master, which may lack the latest writes. */
  onMasterChange(listener: () => void): void {
    this.#backend.failover?.onMasterChange(listener);
  }

  /** A lock on `key` that expires by itself. It needs Redis. */
  lease(key: string): Lease {
    const { Lease } = require('./redis/lease') as typeof import('./redis/lease');
    return new Lease(this, key);
  }

  /**
   * Reads a parameter that names another Redis, as a URL or as options, into ioredis options. It throws or warns
   * for any part that would have no effect. A Cluster's nodes are under `cluster`.
   */
  optionsFrom(parameter: string): Record<string, unknown> {
    const { resolveParameter } = require('./redis/options') as typeof import('./redis/options');
    const { parameters, logs } = this.#needs;
    return resolveParameter(parameter, parameters.get(parameter), (text) => logs.root.warn('%s', text));
  }

  /**
   * Hears what any replica publishes to a channel with `own`, and returns a function that stops that. The
   * connection opens in `listen()`, or at once after `init()`, and subscribes again after an outage.
   */
  subscribe(channel: string, listener: Listener): () => void {
    const { Broadcasts } = require('./broadcasts') as typeof import('./broadcasts');
    this.#broadcasts ??= new Broadcasts(
      () => this.own.clone(),
      this.#needs.logs.root,
      () => this.#lostListeners.forEach((lost) => lost()),
    );
    const stop = this.#broadcasts.add(channel, listener);
    if (this.#isStarted || this.#needs.status.isInitialised) void this.#broadcasts.open();
    return stop;
  }

  /** Resolves once every subscription so far has been made, or has failed and will be retried. */
  async subscribed(): Promise<void> {
    await this.#broadcasts?.open();
  }

  /** False while the connection that hears other replicas is down. */
  get isListening(): boolean {
    return !this.isShared || this.#broadcasts?.isListening === true;
  }

  /** Calls the listener each time the subscriber's connection is lost. Messages are missed until it is back. */
  onListeningLost(listener: () => void): void {
    this.#lostListeners.push(listener);
  }

  prepare(faults: Faults): void {
    this.#fixed = { isShared: this.isShared, prefix: this.#prefix };
    if (this.#loadedWith && !isDeepStrictEqual(this.#loadedWith, this.#values)) {
      throw new UsageError(
        'RAVEL_TOO_LATE',
        "app.kvstore was read before the 'redis ...' parameters had their values, and leads to another store. Set them first, or read it after init().",
      );
    }
    // Making the client checks its options.
    if (this.isShared) faults.attempt(() => this.#backend);
  }

  /** An app that is served without `listen()` has to hear broadcasts too. */
  ready(): void {
    void this.subscribed();
  }

  async start(): Promise<void> {
    await this.#loaded?.open();
    this.#isStarted = true;
    await this.subscribed();
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    this.#broadcasts?.close();
    await this.#loaded?.close();
  }

  probes(): Probe[] {
    // A replica answers PING, and so does a node of a Cluster that is down. Both refuse DEL, which stores nothing.
    const check = (): Promise<unknown> => this.run((client) => client.del(this.key('store', 1, 'probe')));
    return this.isShared ? [{ name: 'redis', check }] : [];
  }

  get #prefix(): string {
    return this.#fixed?.prefix ?? this.#needs.parameters.get<string | null>('redis prefix') ?? '';
  }

  get #values(): unknown[] {
    return Object.keys(REDIS_PARAMETERS).map((name) => this.#needs.parameters.get(name));
  }

  get #backend(): Backend {
    if (this.#loaded) return this.#loaded;
    this.#loadedWith = this.#values;
    if (this.isShared) {
      const { RedisBackend } = require('./redis/backend') as typeof import('./redis/backend');
      this.#loaded = new RedisBackend(this.#needs);
    } else {
      const { MemoryBackend } = require('./memory/backend') as typeof import('./memory/backend');
      this.#loaded = new MemoryBackend(this.#needs.work);
    }
    if (this.#isStopped) void this.#loaded.close();
    return this.#loaded;
  }
}
