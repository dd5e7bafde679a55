import { EventEmitter } from 'node:events';
import type { Cluster, Redis } from 'ioredis';
import type { Namespace, ServerOptions } from 'socket.io';
import type { SocketsNeeds } from '../needs';
import { loadPeer } from '../peers';

const RETRY_DELAY = 500;
/** The least time between two warnings of broadcasts that were lost, in milliseconds. */
const WARNING_INTERVAL = 10_000;

/**
 * On a Cluster, ioredis sends each PUBLISH to a random node, so broadcasts would overtake each other. A script
 * goes to the node of its key.
 */
const PUBLISH = "return redis.call('publish', ARGV[1], ARGV[2])";

const ignore = (): void => {};

/** The adapter's pattern is a name and a final `*`. The name holds `redis prefix`, which is no pattern. */
const escaped = (pattern: string): string => `${pattern.slice(0, -1).replace(/[\\*?[\]]/g, '\\$&')}*`;

/**
 * Joins the replicas with Socket.IO's Redis adapter.
 *
 * The adapter subscribes once, as it is constructed, and handles no failed command, so an outage would end
 * the process or leave it unsubscribed. It is therefore given proxies for its two clients. They connect only when
 * the app starts, subscribe again after an outage, and log what could not be published.
 */
export class RedisLink {
  readonly #needs: SocketsNeeds;
  readonly #patterns = new Set<string>();
  readonly #channels = new Set<string>();
  readonly #incoming = new EventEmitter().setMaxListeners(0);
  #subscriber: Redis | undefined;
  #retry: NodeJS.Timeout | undefined;
  #warnedAt = -Infinity;
  #isOpen = false;
  #isClosed = false;

  /** Socket.IO's `adapter` option. */
  readonly adapter: ServerOptions['adapter'];

  constructor(needs: SocketsNeeds) {
    this.#needs = needs;
    const { RedisAdapter } = loadPeer(needs.app, '@socket.io/redis-adapter', 'A Channel, with Redis set,');
    const key = needs.store.key('sockets', 1, 'io');
    const publisher = this.#publisherProxy(key);
    const subscriber = this.#subscriberProxy();

    this.adapter = class extends RedisAdapter {
      constructor(namespace: Namespace) {
        super(namespace, publisher, subscriber, { key });
      }

      // Socket.IO doesn't handle this one's failure either. Without Redis, this replica is all that can be reached.
      override serverCount(): Promise<number> {
        return super.serverCount().catch(() => 1);
      }
    };
  }

  /** Subscribes to what the adapters have asked for. It never rejects: a failure is retried. */
  async open(): Promise<void> {
    this.#isOpen = true;
    if (this.#isClosed || this.#channels.size === 0) return;
    try {
      this.#subscriber ??= this.#connect();
      const client = this.#subscriber;
      await Promise.all([client.psubscribe(...this.#patterns), client.subscribe(...this.#channels)]);
    } catch (error) {
      if (this.#isClosed) return;
      this.#needs.logs.root.debug('Subscribing to channel broadcasts failed, and will be retried:', error);
      clearTimeout(this.#retry);
      this.#retry = setTimeout(() => void this.open(), RETRY_DELAY).unref();
    }
  }

  /** The store ends the connection itself. */
  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#retry);
  }

  #connect(): Redis {
    const client = this.#needs.store.own.clone() as Redis;
    for (const event of ['pmessageBuffer', 'messageBuffer']) {
      // The connection may have been opened by a request, whose values must not decide which rooms are meant.
      client.on(event, (...args: unknown[]) => this.#needs.work.begin(() => this.#deliver(event, args)));
    }
    return client.on('ready', () => void this.open());
  }

  /** Passes a message to each adapter. An adapter throws, or rejects, for one that it can't decode. */
  #deliver(event: string, args: unknown[]): void {
    const report = (error: unknown): void =>
      this.#needs.logs.root.error('A channel broadcast from Redis could not be read:', error);
    for (const listener of this.#incoming.listeners(event)) {
      try {
        (Reflect.apply(listener, undefined, args) as Promise<void> | undefined)?.catch(report);
      } catch (error) {
        report(error);
      }
    }
  }

  #subscriberProxy(): object {
    const incoming = this.#incoming;
    return {
      on: (event: string, listener: () => void) => incoming.on(event, listener),
      off: (event: string, listener: () => void) => incoming.off(event, listener),
      psubscribe: (pattern: string) => this.#patterns.add(escaped(pattern)),
      subscribe: (channels: string[]) => {
        for (const channel of channels) this.#channels.add(channel);
        if (this.#isOpen) void this.open();
      },
      punsubscribe: ignore,
      unsubscribe: ignore,
    };
  }

  #publisherProxy(key: string): object {
    const { store } = this.#needs;
    return {
      on: ignore,
      off: ignore,
      publish: (channel: string, message: string | Buffer) => {
        const { own } = store;
        const sent = own.isCluster
          ? own.eval(PUBLISH, 1, key, channel, message)
          : own.publish(channel, message);
        sent.catch((error: unknown) => this.#warn(error));
      },
      // The adapter counts the replicas with these three.
      get isCluster() {
        return store.own.isCluster;
      },
      nodes: () => (store.own as unknown as Cluster).nodes(),
      send_command: (name: string, args: string[], done: (error: unknown, reply?: unknown) => void) =>
        void store.own.call(name, args).then((reply) => done(undefined, reply), done),
    };
  }

  #warn(error: unknown): void {
    if (performance.now() - this.#warnedAt < WARNING_INTERVAL) return;
    this.#warnedAt = performance.now();
    this.#needs.logs.root.warn("A broadcast reached only this replica's clients:", error);
  }
}
