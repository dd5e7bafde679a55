import { LRUCache } from 'lru-cache';
import { DOUBT_DURATION, LIFETIME_IN_DOUBT, MAX_TAGS_PER_BATCH } from './commit-window';
import type { CachedResponse } from './cached-response';
import type { Claim, Miss, PendingInvalidation, ResponseStorage } from './storage';

const DEFAULT_MAX_BYTES = 64 * 1024 * 1024;
const ITEM_OVERHEAD = 1024;
const MAX_REMEMBERED_TAGS = 50_000;

interface CacheItem {
  readonly entry: CachedResponse;
  readonly tags: readonly string[];
  readonly expiresAt: number;
  /** The last time, by the storage's clock, at which none of its tags had been invalidated. */
  currentAt: number;
}

function sizeOf({ entry: { body, headers }, tags }: CacheItem, key: string): number {
  // Text with any character beyond Latin-1 takes two bytes for each.
  const bytes =
    typeof body === 'string' && Buffer.byteLength(body) > body.length ? 2 * body.length : body.length;
  return bytes + key.length + headers.join().length + tags.join().length + ITEM_OVERHEAD;
}

/** Keeps responses in this process. Its clock is a count of invalidations. */
export class MemoryStorage implements ResponseStorage {
  readonly #items: LRUCache<string, CacheItem>;
  /** When each tag was last invalidated, the oldest first. */
  readonly #invalidatedAt = new Map<string, number>();
  /** When a tag that isn't in the map is assumed to have been invalidated, once the map has overflowed. */
  #forgottenAt = 0;
  #now = 0;
  /** The tags of commits whose outcome is unknown, each with the `performance.now()` at which its doubt ends. */
  readonly #doubts = new Map<string, number>();
  /** The same for every tag, when there were too many to list. */
  #allInDoubtUntil = 0;
  #doubtTimer: NodeJS.Timeout | undefined;

  constructor(maxSize = DEFAULT_MAX_BYTES) {
    this.#items = new LRUCache({ maxSize, sizeCalculation: sizeOf });
  }

  now(): number {
    return this.#now;
  }

  find(key: string): CachedResponse | undefined {
    const item = this.#items.get(key);
    if (!item) return undefined;
    const isCurrent = item.currentAt === this.#now || this.#changedAt(item.tags) <= item.currentAt;
    if (!isCurrent || item.expiresAt <= Date.now()) {
      this.#items.delete(key);
      return undefined;
    }
    item.currentAt = this.#now;
    return item.entry;
  }

  claim({ key, tags, lifetime, since = this.#now }: Miss): Promise<Claim | undefined> {
    const isCurrent = (): boolean => this.#changedAt(tags) <= since;
    const claim: Claim = {
      id: `${this.#changedAt(tags)} ${key}`,
      lock: () => Promise.resolve({ isLocked: true, stored: this.find(key) }),
      save: (entry) => {
        if (isCurrent())
          this.#items.set(key, { entry, tags, expiresAt: Date.now() + lifetime, currentAt: this.#now });
        return Promise.resolve(isCurrent());
      },
      release() {},
    };
    return Promise.resolve(isCurrent() ? claim : undefined);
  }

  invalidate(tags: readonly string[]): void {
    this.#now++;
    for (const tag of tags) {
      this.#invalidatedAt.delete(tag);
      this.#invalidatedAt.set(tag, this.#now);
    }
    if (this.#invalidatedAt.size <= MAX_REMEMBERED_TAGS) return;
    for (const [tag, at] of this.#invalidatedAt) {
      if (this.#invalidatedAt.size <= MAX_REMEMBERED_TAGS / 2) break;
      this.#invalidatedAt.delete(tag);
      this.#forgottenAt = at;
    }
  }

  /** A crash loses these responses too, so only a commit that is slow, or whose outcome is unknown, needs care. */
  prepareInvalidation(tags: readonly string[]): PendingInvalidation {
    const whileWaiting = setInterval(() => this.invalidate(tags), LIFETIME_IN_DOUBT).unref();
    return {
      finish: (outcome) => {
        clearInterval(whileWaiting);
        if (outcome === 'committed' || outcome === 'unknown') this.invalidate(tags);
        if (outcome === 'unknown') this.#putInDoubt(tags);
      },
    };
  }

  close(): void {
    clearInterval(this.#doubtTimer);
    this.#items.clear();
  }

  #putInDoubt(tags: readonly string[]): void {
    const until = performance.now() + DOUBT_DURATION;
    if (this.#doubts.size + tags.length > MAX_TAGS_PER_BATCH) this.#allInDoubtUntil = until;
    else for (const tag of tags) this.#doubts.set(tag, until);
    this.#doubtTimer ??= setInterval(() => this.#invalidateDoubts(), LIFETIME_IN_DOUBT).unref();
  }

  #invalidateDoubts(): void {
    const now = performance.now();
    this.invalidate([...this.#doubts.keys()]);
    for (const [tag, until] of this.#doubts) if (until <= now) this.#doubts.delete(tag);
    if (this.#allInDoubtUntil > now) {
      this.#invalidatedAt.clear();
      this.#forgottenAt = this.#now;
    } else if (this.#doubts.size === 0) {
      clearInterval(this.#doubtTimer);
      this.#doubtTimer = undefined;
    }
  }

  #changedAt(tags: readonly string[]): number {
    return tags.reduce((last, tag) => Math.max(last, this.#invalidatedAt.get(tag) ?? this.#forgottenAt), 0);
  }
}
