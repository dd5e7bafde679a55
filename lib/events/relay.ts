import { randomUUID } from 'node:crypto';
import { messageOf } from '../errors/faults';
import type { Kernel } from '../kernel';
import type { Store } from '../store/store';

type Needs = Pick<Kernel, 'logs'> & { readonly store: Store };

/** In characters: what may wait for Redis, and about what one message holds. */
const MOST_WAITING = 16 * 1024 * 1024;
const MESSAGE_SIZE = 256 * 1024;
// A Cluster sends a bare PUBLISH to any node, which loses the order. A script goes to its key's node.
const PUBLISH = "return redis.call('publish', ARGV[1], ARGV[2])";

export interface Receiver {
  wants(name: string): boolean;
  /** `json` is valid, or '' for no payload. */
  receive(name: string, json: string): void;
}

/**
 * Carries events between replicas, on one channel: they keep their order, and a new listener hears the very
 * next one. A message is the sender's id and then a line for each event: its name as JSON, a tab, its payload.
 */
export class Relay {
  readonly #needs: Needs;
  readonly #receiver: Receiver;
  readonly #channel: string;
  readonly #id = randomUUID();
  #waiting: string[] = [];
  #waitingSize = 0;
  #sending: Promise<void> | undefined;
  #isLosing = false;
  #unsubscribe: (() => void) | undefined;

  constructor(needs: Needs, receiver: Receiver) {
    this.#needs = needs;
    this.#receiver = receiver;
    // Channels span a server's databases, and apps on different ones expect to be apart.
    this.#channel = needs.store.key('events', 1, String(needs.store.redis?.options.db ?? 0));
  }

  listen(): void {
    this.#unsubscribe ??= this.#needs.store.subscribe(this.#channel, (message) => this.#read(message));
  }

  /** Hears no more, for good. */
  stopListening(): void {
    this.#unsubscribe?.();
    this.#unsubscribe = () => {};
  }

  send(name: string, json: string): void {
    const line = `\n${JSON.stringify(name)}\t${json}`;
    if (this.#waitingSize + line.length > MOST_WAITING)
      return this.#lose('over 16 MiB of them would be waiting');
    const last = this.#waiting.length - 1;
    if ((this.#waiting[last]?.length ?? Infinity) < MESSAGE_SIZE) this.#waiting[last] += line;
    else this.#waiting.push(line);
    this.#waitingSize += line.length;
    this.#sending ??= this.#sendAll();
  }

  /** Resolves once all that waits has been sent or lost. */
  async flush(): Promise<void> {
    await this.#sending;
  }

  /** One message is under way at a time, and the events that come meanwhile share the next. */
  async #sendAll(): Promise<void> {
    const channel = this.#channel;
    for (let lines; (lines = this.#waiting.shift()) !== undefined;) {
      const message = this.#id + lines;
      this.#waitingSize -= lines.length;
      try {
        await this.#needs.store.run((redis) =>
          redis.isCluster
            ? redis.eval(PUBLISH, 1, channel, channel, message)
            : redis.publish(channel, message),
        );
        this.#isLosing = false;
      } catch (error) {
        // Sent after the outage, they would pass for news.
        [this.#waiting, this.#waitingSize] = [[], 0];
        this.#lose(messageOf((error as Error).cause ?? error));
      }
    }
    this.#sending = undefined;
  }

  #lose(why: string): void {
    if (!this.#isLosing) this.#needs.logs.root.warn('Events are not reaching other replicas: %s', why);
    this.#isLosing = true;
  }

  #read(message: string): void {
    // This replica's listeners have had its own events already.
    if (message.startsWith(this.#id)) return;
    for (const line of message.split('\n').slice(1)) {
      const event = this.#parse(line);
      if (event) this.#receiver.receive(...event);
    }
  }

  /** An event that is wanted here, and can be read. */
  #parse(line: string): [name: string, json: string] | undefined {
    const tab = line.indexOf('\t');
    try {
      const name = JSON.parse(line.slice(0, Math.max(tab, 0))) as string;
      if (!this.#receiver.wants(name)) return undefined;
      const json = line.slice(tab + 1);
      if (json !== '') JSON.parse(json);
      return [name, json];
    } catch {
      return undefined;
    }
  }
}
