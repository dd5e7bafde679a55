import type { Logger } from '../../logging/logger';
import type { Store } from '../../store/store';
import { EVERY_TAG, type TagVersions } from './tag-versions';

const RETRY_DELAY = 250;
const MOST_OWED = 10_000;

/** Sends invalidations to Redis, and keeps at those that don't get there. */
export class Invalidations {
  readonly #store: Store;
  readonly #versions: TagVersions;
  readonly #log: Logger;
  /** Each with a mark that changes whenever it is owed anew, so that an earlier sending can't settle it. */
  readonly #owed = new Map<string, object>();
  #retry: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(store: Store, versions: TagVersions, log: Logger) {
    this.#store = store;
    this.#versions = versions;
    this.#log = log;
    store.own.on('ready', () => void this.#settle());
  }

  /** Whether Redis has yet to hear of an invalidation of one of the tags. */
  isOwed(tags: readonly string[]): boolean {
    return this.#owed.size > 0 && tags.some((tag) => this.#owed.has(tag) || this.#owed.has(EVERY_TAG));
  }

  /** It never rejects: the write that it follows has been committed. */
  async send(tags: readonly string[]): Promise<void> {
    try {
      const batch = tags.length > MOST_OWED ? [EVERY_TAG] : tags;
      await this.#store.run((client) =>
        Promise.all(batch.map((tag) => this.#versions.invalidate(client, tag))),
      );
    } catch (error) {
      if (this.#owed.size === 0) this.#log.error('A cache invalidation failed, and will be retried:', error);
      for (const tag of tags) this.#owed.set(tag, {});
      if (this.#owed.size > MOST_OWED || this.#owed.has(EVERY_TAG)) {
        this.#owed.clear();
        this.#owed.set(EVERY_TAG, {});
      }
      this.#retryLater();
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    await this.#settle();
    if (this.#owed.size === 0) return;
    const tags = this.#owed.has(EVERY_TAG) ? 'all tags' : [...this.#owed.keys()].slice(0, 20).join(', ');
    this.#log.error(
      'Closing with cache invalidations unsent (%s). Those entries stay until they expire.',
      tags,
    );
  }

  /** Each tag is settled by itself, since on a Cluster only some nodes may be down. */
  async #settle(): Promise<void> {
    const sendings = [...this.#owed].map(async ([tag, mark]) => {
      await this.#store.run((client) => this.#versions.invalidate(client, tag));
      if (this.#owed.get(tag) === mark) this.#owed.delete(tag);
    });
    await Promise.allSettled(sendings);
  }

  #retryLater(): void {
    if (this.#retry || this.#isClosed || this.#owed.size === 0) return;
    const retry = async (): Promise<void> => {
      if (this.#store.own.status === 'ready') await this.#settle();
      this.#retry = undefined;
      this.#retryLater();
    };
    this.#retry = setTimeout(() => void retry(), RETRY_DELAY).unref();
  }
}
