import { LRUCache } from 'lru-cache';
import type { Entry } from './entry';
import type { Claim, Order, Shelf } from './shelf';

const LIMIT = 64 * 1024 * 1024;
const ENTRY_OVERHEAD = 1024;
const MOST_TAGS = 50_000;

interface Kept {
  readonly entry: Entry;
  readonly tags: readonly string[];
  readonly expiresAt: number;
  /** The last moment at which it was known to be current. */
  currentAt: number;
}

function sizeOf({ entry: { body, headers }, tags }: Kept, key: string): number {
  // Text with any character beyond Latin-1 takes two bytes for each.
  const bytes =
    typeof body === 'string' && Buffer.byteLength(body) > body.length ? 2 * body.length : body.length;
  return bytes + key.length + headers.join().length + tags.join().length + ENTRY_OVERHEAD;
}

/** Responses kept in this process. Its time is a count of invalidations. */
export class MemoryShelf implements Shelf {
  readonly #kept = new LRUCache<string, Kept>({ maxSize: LIMIT, sizeCalculation: sizeOf });
  /** When each tag was last invalidated, the oldest first. */
  readonly #invalidatedAt = new Map<string, number>();
  /** What is assumed of a tag that isn't in the map, once some have had to be dropped from it. */
  #forgottenAt = 0;
  #now = 0;

  now(): number {
    return this.#now;
  }

  find(key: string): Entry | undefined {
    const kept = this.#kept.get(key);
    if (!kept) return undefined;
    const isCurrent = kept.currentAt === this.#now || this.#changedAt(kept.tags) <= kept.currentAt;
    if (!isCurrent || kept.expiresAt <= Date.now()) return void this.#kept.delete(key);
    kept.currentAt = this.#now;
    return kept.entry;
  }

  claim({ key, tags, lifetime, since = this.#now }: Order): Promise<Claim | undefined> {
    const isCurrent = (): boolean => this.#changedAt(tags) <= since;
    const claim: Claim = {
      id: `${this.#changedAt(tags)} ${key}`,
      lead: () => Promise.resolve(this.find(key) ?? true),
      save: (entry) => {
        if (isCurrent())
          this.#kept.set(key, { entry, tags, expiresAt: Date.now() + lifetime, currentAt: this.#now });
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
    if (this.#invalidatedAt.size <= MOST_TAGS) return;
    for (const [tag, at] of this.#invalidatedAt) {
      if (this.#invalidatedAt.size <= MOST_TAGS / 2) break;
      this.#invalidatedAt.delete(tag);
      this.#forgottenAt = at;
    }
  }

  close(): void {
    this.#kept.clear();
  }

  #changedAt(tags: readonly string[]): number {
    return tags.reduce((last, tag) => Math.max(last, this.#invalidatedAt.get(tag) ?? this.#forgottenAt), 0);
  }
}
