import type { Logger } from '../../core/logging';
import type { KeyValueStore } from './key-value-store';

export type Listener = (message: string) => void;

const RETRY_DELAY = 500;

/** The framework's subscriptions, all on one connection. */
export class Broadcasts {
  readonly #connect: () => KeyValueStore;
  readonly #log: Logger;
  readonly #listeners = new Map<string, Set<{ listener: Listener }>>();
  #client: KeyValueStore | undefined;
  #retry: NodeJS.Timeout | undefined;
  #isClosed = false;
  readonly #onLost: () => void;

  /** Whether the connection is up and subscribed. */
  isListening = false;

  constructor(connect: () => KeyValueStore, log: Logger, onLost: () => void) {
    this.#onLost = onLost;
    this.#connect = connect;
    this.#log = log;
  }

  add(channel: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(channel) ?? new Set<{ listener: Listener }>();
    // A new object lets one function be added twice.
    const entry = { listener };
    this.#listeners.set(channel, listeners.add(entry));
    return () => {
      if (!listeners.delete(entry) || listeners.size > 0) return;
      this.#listeners.delete(channel);
      // If unsubscribing fails, the channel's messages keep arriving, and are ignored.
      this.#client?.unsubscribe(channel).catch(() => {});
    };
  }

  /** Subscribes to every channel that has a listener. It never rejects: a failure is retried. */
  async open(): Promise<void> {
    if (this.#isClosed || this.#listeners.size === 0) return;
    this.#client ??= this.#connect()
      .on('message', (channel: string, message: string) => this.#deliver(channel, message))
      .on('close', () => this.#lose())
      .on('ready', () => void this.open());
    try {
      await this.#client.subscribe(...this.#listeners.keys());
      this.isListening = true;
    } catch (error) {
      if (this.#isClosed) return;
      this.#log.debug('Subscribing to broadcasts failed, and will be retried:', error);
      clearTimeout(this.#retry);
      this.#retry = setTimeout(() => void this.open(), RETRY_DELAY).unref();
    }
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#retry);
  }

  #lose(): void {
    if (!this.isListening) return;
    this.isListening = false;
    this.#onLost();
  }

  #deliver(channel: string, message: string): void {
    for (const { listener } of [...(this.#listeners.get(channel) ?? [])]) {
      try {
        listener(message);
      } catch (error) {
        this.#log.error('A listener of %s failed:', channel, error);
      }
    }
  }
}
