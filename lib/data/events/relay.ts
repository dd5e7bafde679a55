import { randomUUID } from 'node:crypto';
import { messageOf } from '../../core/errors';
import type { Kernel } from '../../core/kernel';
import type { ContextValues } from '../../core/unit-of-work';
import type { Store } from '../store';
import { decodeMessage, encodeEvent, encodeMessage, type RelayedEvent } from './message';
import { Peers, PRESENCE } from './peers';

type Needs = Pick<Kernel, 'logs' | 'status' | 'work'> & { readonly store: Store };

/** In characters: what may wait for Redis, and about what one message holds. */
const MAX_WAITING_LENGTH = 16 * 1024 * 1024;
const MESSAGE_LENGTH = 256 * 1024;
// A Cluster sends a bare PUBLISH to any node, which loses the order. A script goes to its key's node.
const PUBLISH = "return redis.call('publish', ARGV[1], ARGV[2])";
/** The event that names the events which a replica failed to send. With `null` it stands for any. */
const LOSS = 'ravel.lost.v1';
const MAX_LOST_NAMES = 100;
const LOSS_RETRY_DELAY = 500;
/**
 * The milliseconds between messages while no other replica is subscribed. Events can't be left out then, since a
 * replica may subscribe at any moment, and Redis tells nobody when one does.
 */
const PAUSE_WHEN_ALONE = 25;

/** Hears that events may have been missed: those with the given names, or any. */
export type MissedListener = (names: readonly string[] | undefined) => void;

export interface Receiver {
  wants(name: string): boolean;
  receive(event: RelayedEvent): void;
  missed: MissedListener;
}

/** Carries events between replicas. With one channel they keep their order, and a new listener hears the very next. */
export class Relay {
  readonly #needs: Needs;
  readonly #receiver: Receiver;
  readonly #channel: string;
  readonly #id = randomUUID();
  #waiting: string[] = [];
  #waitingSize = 0;
  #sending: Promise<void> | undefined;
  #hasWarned = false;
  #unsubscribe: (() => void) | undefined;
  #sequence = 0;
  /** The names of the lost events that other replicas have yet to be told of, or null for any. */
  #lost: Set<string> | null | undefined;
  #lossRetry: NodeJS.Timeout | undefined;
  /** Ends the pause between two messages early. */
  #endPause: (() => void) | undefined;
  #flushCount = 0;

  readonly peers = new Peers({
    send: (name, json) => this.send(name, json),
    onMissed: () => this.#receiver.missed(undefined),
  });

  constructor(needs: Needs, receiver: Receiver) {
    this.#needs = needs;
    this.#receiver = receiver;
    // Channels span a server's databases, and apps on different ones expect to be apart.
    this.#channel = needs.store.key('events', 1, String(needs.store.own.options.db ?? 0));
  }

  listen(): void {
    this.#unsubscribe ??= this.#needs.store.subscribe(this.#channel, (message) => this.#read(message));
  }

  /** Unsubscribes, and makes later calls of `listen()` do nothing. */
  stopListening(): void {
    this.#unsubscribe?.();
    this.#unsubscribe = () => {};
  }

  send(name: string, json: string, values?: ContextValues): void {
    const line = encodeEvent({ name, json, values });
    if (this.#waitingSize + line.length > MAX_WAITING_LENGTH)
      this.#noteLoss('over 16 MiB of them would be waiting', name);
    else this.#enqueue(line);
    this.#sending ??= this.#sendAll();
  }

  #enqueue(line: string): void {
    const last = this.#waiting.length - 1;
    if ((this.#waiting[last]?.length ?? Infinity) < MESSAGE_LENGTH) this.#waiting[last] += line;
    else this.#waiting.push(line);
    this.#waitingSize += line.length;
    if (this.#waitingSize >= MESSAGE_LENGTH) this.#endPause?.();
  }

  /** The next message's lines. A notice of lost events is sent after the events that came before them. */
  #nextLines(): string | undefined {
    if (this.#lost !== undefined) {
      const json = JSON.stringify(this.#lost && [...this.#lost]);
      this.#enqueue(encodeEvent({ name: LOSS, json, values: undefined }));
    }
    this.#lost = undefined;
    return this.#waiting.shift();
  }

  /** Resolves once all that waits has been sent or lost. */
  async flush(): Promise<void> {
    this.#flushCount++;
    this.#endPause?.();
    await this.#sending;
    this.#flushCount--;
  }

  #pause(): Promise<void> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, PAUSE_WHEN_ALONE);
      this.#endPause = () => {
        clearTimeout(timer);
        resolve();
      };
    });
  }

  /** Resolves to whether this replica was the only subscriber. A Cluster's node counts only its own, so it can't tell. */
  async #publish(message: string): Promise<boolean> {
    const { store } = this.#needs;
    const channel = this.#channel;
    if (store.own.isCluster) {
      await store.run((redis) => redis.eval(PUBLISH, 1, channel, channel, message));
      return false;
    }
    const subscribers = await store.run((redis) => redis.publish(channel, message));
    return subscribers <= (this.#unsubscribe && store.isListening ? 1 : 0);
  }

  /** One message is under way at a time, and the events that come meanwhile share the next. */
  async #sendAll(): Promise<void> {
    for (let lines = this.#nextLines(); lines !== undefined; lines = this.#nextLines()) {
      this.#sequence++;
      const message = encodeMessage(this.#id, this.#sequence, lines);
      this.#waitingSize -= lines.length;
      try {
        const isAlone = await this.#publish(message);
        this.#hasWarned = false;
        if (isAlone && this.#flushCount === 0 && this.#waitingSize < MESSAGE_LENGTH) await this.#pause();
      } catch (error) {
        // The waiting events are dropped, since they would be out of date after the outage.
        this.#waiting = [];
        this.#waitingSize = 0;
        this.#noteLoss(messageOf((error as Error).cause ?? error));
        this.#retryLoss();
        break;
      }
    }
    this.#sending = undefined;
  }

  /** Other replicas are told of a loss as soon as Redis is back, even if no further event comes. */
  #retryLoss(): void {
    clearTimeout(this.#lossRetry);
    if (this.#needs.status.isClosing) return;
    const retry = (): void => {
      if (this.#lost !== undefined) this.#sending ??= this.#sendAll();
    };
    this.#lossRetry = this.#needs.work.begin(() => setTimeout(retry, LOSS_RETRY_DELAY).unref());
  }

  #noteLoss(why: string, name?: string): void {
    const names = this.#lost === undefined ? new Set<string>() : this.#lost;
    this.#lost = name !== undefined && names && names.size < MAX_LOST_NAMES ? names.add(name) : null;
    if (!this.#hasWarned) this.#needs.logs.root.warn('Events are not reaching other replicas: %s', why);
    this.#hasWarned = true;
  }

  #read(message: string): void {
    // This replica's listeners have had its own events already.
    if (message.startsWith(this.#id)) return;
    this.#endPause?.();
    const isWanted = (name: string): boolean =>
      name === PRESENCE || name === LOSS || this.#receiver.wants(name);
    const { sender, sequence, events } = decodeMessage(message, isWanted);
    if (sequence !== undefined) this.peers.onMessage(sender, sequence);
    for (const event of events) {
      const { name, json } = event;
      if (name === PRESENCE) this.peers.onPresence(sender, json === 'true');
      else if (name !== LOSS) this.#receiver.receive(event);
      else this.#receiver.missed(json.startsWith('[') ? (JSON.parse(json) as string[]) : undefined);
    }
  }
}
