import { randomBytes } from 'node:crypto';
import type { Logger } from '../../../core/logging';
import type { Store } from '../../../data/store';
import { DOUBT_DURATION, MAX_TAGS_PER_BATCH } from '../commit-window';
import type { PendingInvalidation } from '../storage';
import { EVERY_TAG, type TagVersions } from './tag-versions';

const RETRY_DELAY = 250;

const bounded = (tags: readonly string[]): readonly string[] =>
  tags.length > MAX_TAGS_PER_BATCH ? [EVERY_TAG] : tags;

/** Sends invalidations to Redis, and retries those that don't get there. */
export class Invalidations {
  readonly #store: Store;
  readonly #versions: TagVersions;
  readonly #log: Logger;
  /** Each failure gives its tag a new object, so that a retry that was sent before the failure can't clear it. */
  readonly #unsent = new Map<string, { readonly mark?: string | undefined }>();
  /** For each commit under way, the function that marks its tags. */
  readonly #markers = new Set<() => Promise<void>>();
  #retry: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(store: Store, versions: TagVersions, log: Logger) {
    this.#store = store;
    this.#versions = versions;
    this.#log = log;
    store.own.on('ready', () => void this.#sendUnsent());
    store.onMasterChange(() => this.#recoverFromFailover());
  }

  /** Whether Redis has yet to hear of an invalidation of one of the tags. */
  hasUnsent(tags: readonly string[]): boolean {
    return this.#unsent.size > 0 && tags.some((tag) => this.#unsent.has(tag) || this.#unsent.has(EVERY_TAG));
  }

  /** Marks the tags in Redis before a commit. It never rejects: a write must succeed while Redis is down. */
  async prepare(given: readonly string[]): Promise<PendingInvalidation> {
    const tags = bounded(given);
    const mark = randomBytes(8).toString('hex');
    const markTags = (): Promise<void> =>
      this.#versions.mark(tags, mark).catch((error: unknown) => {
        this.#log.debug('The cache could not mark its tags before a commit:', error);
      });
    this.#markers.add(markTags);
    await markTags();
    const renewal = setInterval(() => void markTags(), DOUBT_DURATION / 8).unref();
    return {
      finish: async (outcome) => {
        clearInterval(renewal);
        this.#markers.delete(markTags);
        if (outcome === 'committed') return this.send(tags, mark);
        // If this fails, the mark only causes some misses until it runs out.
        if (outcome !== 'unknown') return this.#versions.unmark(tags, mark).catch(() => {});
        // The commit may still be to come, so the mark stays.
        await Promise.all([markTags(), this.send(tags)]);
      },
    };
  }

  /** Invalidates the tags. It never rejects, because the write that it follows has been committed. */
  async send(given: readonly string[], mark?: string): Promise<void> {
    const tags = bounded(given);
    if (tags.length === 0) return;
    try {
      await this.#versions.invalidate(tags, mark);
    } catch (error) {
      if (this.#unsent.size === 0)
        this.#log.error('A cache invalidation failed, and will be retried:', error);
      for (const tag of tags) this.#unsent.set(tag, { mark });
      if (this.#unsent.size > MAX_TAGS_PER_BATCH || this.#unsent.has(EVERY_TAG)) {
        this.#unsent.clear();
        this.#unsent.set(EVERY_TAG, { mark });
      }
      this.#retryLater();
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#retry);
    await this.#sendUnsent();
    if (this.#unsent.size === 0) return;
    const tags = this.#unsent.has(EVERY_TAG) ? 'all tags' : [...this.#unsent.keys()].slice(0, 20).join(', ');
    this.#log.error(
      'Closing with cache invalidations unsent (%s). Those entries stay until they expire.',
      tags,
    );
  }

  /** The new master may lack invalidations, also those of replicas that have ended. So every tagged response goes. */
  #recoverFromFailover(): void {
    this.#unsent.set(EVERY_TAG, {});
    void this.#sendUnsent().then(() => this.#retryLater());
    for (const markTags of this.#markers) void markTags();
  }

  /** Each tag is sent by itself, because on a Cluster only some nodes may be down. */
  async #sendUnsent(): Promise<void> {
    const attempts = [...this.#unsent].map(async ([tag, failure]) => {
      await this.#versions.invalidate([tag], failure.mark);
      if (this.#unsent.get(tag) === failure) this.#unsent.delete(tag);
    });
    await Promise.allSettled(attempts);
  }

  #retryLater(): void {
    if (this.#retry || this.#isClosed || this.#unsent.size === 0) return;
    const retry = async (): Promise<void> => {
      if (this.#store.own.status === 'ready') await this.#sendUnsent();
      this.#retry = undefined;
      this.#retryLater();
    };
    this.#retry = setTimeout(() => void retry(), RETRY_DELAY).unref();
  }
}
