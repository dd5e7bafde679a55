import type { Store } from '../../data/store';

/**
 * Tells every replica that a session has ended, so that its open streams and sockets end too. A session is
 * named by the hash of its id. If the message is lost, the regular checks of those connections find out.
 */
export class SessionEndings {
  readonly #store: Store;
  #listener: ((digest: string) => void) | undefined;

  constructor(store: Store) {
    this.#store = store;
  }

  /** Resolves once Redis has passed the message on, so that it comes before any later event. It never rejects. */
  async announce(digest: string): Promise<void> {
    this.#listener?.(digest);
    if (!this.#store.isShared) return;
    await this.#store.run((redis) => redis.publish(this.#channel, digest)).catch(() => {});
  }

  /** Sets the one listener, and resolves once it hears other replicas. It may hear of an ending twice. */
  async listen(listener: (digest: string) => void): Promise<void> {
    this.#listener = listener;
    if (!this.#store.isShared) return;
    this.#store.subscribe(this.#channel, listener);
    await this.#store.subscribed();
  }

  get #channel(): string {
    return this.#store.key('session-ended', 1, 'all');
  }
}
