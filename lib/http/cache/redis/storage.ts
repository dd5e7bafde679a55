import type { Logger } from '../../../core/logging';
import type { Store } from '../../../data/store';
import { digest } from '../digest';
import type { CachedResponse } from '../cached-response';
import type { Claim, Miss, PendingInvalidation, ResponseStorage } from '../storage';
import { FillLock } from './fill-lock';
import { decode, encode, FORMAT } from './format';
import { Invalidations } from './invalidations';
import { SizeIndex, type IndexedKey } from './size-index';
import { INVALIDATION_RETENTION } from './tag-scripts';
import { TagVersions } from './tag-versions';

const WARNING_INTERVAL = 60_000;
const TAG_PREFIX = 'tag:';
const TAG_BYTES = 64;

const entryName = (key: string): string => `entry:${digest(key)}`;

const indexedTags = ({ tags, lifetime }: Miss): IndexedKey[] =>
  tags.map((tag) => ({
    name: TAG_PREFIX + tag,
    size: TAG_BYTES,
    lifetime: lifetime + INVALIDATION_RETENTION,
  }));

/** Keeps responses in Redis, for all replicas. */
export class RedisStorage implements ResponseStorage {
  readonly #store: Store;
  readonly #log: Logger;
  readonly #versions: TagVersions;
  readonly #invalidations: Invalidations;
  readonly #index: SizeIndex;
  #warnedAt = -Infinity;

  constructor(store: Store, log: Logger, maxSize: number | undefined) {
    this.#store = store;
    this.#log = log;
    this.#versions = new TagVersions(store);
    this.#invalidations = new Invalidations(store, this.#versions, log);
    this.#index = new SizeIndex(store, maxSize);
  }

  now(): number {
    return performance.now();
  }

  async find(key: string, tagsOf: () => string[]): Promise<CachedResponse | undefined | null> {
    const tags = tagsOf();
    if (this.#invalidations.hasUnsent(tags)) return null;
    return this.#withFallback(null, () => this.#read(key, tags));
  }

  async claim(miss: Miss): Promise<Claim | undefined> {
    const { key, tags, lifetime, since } = miss;
    const versions = await this.#withFallback(undefined, async () => {
      // A miss makes keys for its tags even if it stores no response, so those are counted here.
      if (tags.length > 0 && !(await this.#makeRoom(indexedTags(miss)))) return undefined;
      return this.#versions.claim(tags, lifetime, since);
    });
    if (versions === undefined) return undefined;
    const id = this.#key(`lock:{${digest(`${versions}\n${key}`)}}`);
    const lock = new FillLock(this.#store, id);
    let hasResult = false;

    const acquire: Claim['lock'] = async () => {
      if (!(await lock.acquire())) return { isLocked: false };
      const stored = await this.#read(key, tags);
      hasResult = stored !== undefined;
      return { isLocked: true, stored };
    };
    return {
      id,
      lock: () => this.#withFallback({ isLocked: false }, acquire),
      save: async (entry) => {
        hasResult = await this.#withFallback(false, () => this.#save(miss, versions, entry));
        return hasResult;
      },
      release: () => lock.release(hasResult),
    };
  }

  invalidate(tags: readonly string[]): Promise<void> {
    return this.#invalidations.send(tags);
  }

  prepareInvalidation(tags: readonly string[]): Promise<PendingInvalidation> {
    return this.#invalidations.prepare(tags);
  }

  close(): Promise<void> {
    return this.#invalidations.close();
  }

  async #read(key: string, tags: readonly string[]): Promise<CachedResponse | undefined> {
    const [versions, bytes] = await this.#versions.read(tags, this.#key(entryName(key)));
    // A failover may have come to light during the read.
    return this.#invalidations.hasUnsent(tags) ? undefined : decode(bytes, versions);
  }

  async #save(miss: Miss, versions: string, entry: CachedResponse): Promise<boolean> {
    const { tags, lifetime } = miss;
    // A stale response would never be served, but it could take the place of a fresh one.
    const [current] = await this.#versions.read(tags);
    if (current !== versions || this.#invalidations.hasUnsent(tags)) return false;

    const name = entryName(miss.key);
    const bytes = encode(entry, versions);
    // The tags come last, so that they are evicted after the response that needs them.
    if (!(await this.#makeRoom([{ name, size: bytes.length, lifetime }, ...indexedTags(miss)]))) return false;
    const [, isCounted] = await Promise.all([
      this.#store.run((client) => client.set(this.#key(name), bytes, 'PX', lifetime)),
      this.#index.has(name),
    ]);
    // In a burst, another miss may have evicted this key before it was written.
    if (!isCounted) await this.#evict([name]);
    return true;
  }

  /** Counts the keys against the cache's bound, and evicts older ones. Resolves to whether they fit. */
  async #makeRoom(keys: readonly IndexedKey[]): Promise<boolean> {
    const evicted = await this.#index.admit(keys);
    if (evicted) await this.#evict(evicted);
    return evicted !== null;
  }

  async #evict(names: readonly string[]): Promise<void> {
    const tags = names
      .filter((name) => name.startsWith(TAG_PREFIX))
      .map((name) => name.slice(TAG_PREFIX.length));
    const entries = names.filter((name) => !name.startsWith(TAG_PREFIX));
    await Promise.all([
      this.#versions.evict(tags),
      ...entries.map((name) => this.#store.run((client) => client.del(this.#key(name)))),
    ]);
  }

  #key(name: string): string {
    return this.#store.key('cache', FORMAT, name);
  }

  async #withFallback<T, Fallback>(fallback: Fallback, work: () => Promise<T>): Promise<T | Fallback> {
    try {
      return await work();
    } catch (error) {
      if (this.now() - this.#warnedAt < WARNING_INTERVAL) return fallback;
      this.#warnedAt = this.now();
      this.#log.warn('The cache could not use Redis, so a handler ran uncached:', error);
      return fallback;
    }
  }
}
