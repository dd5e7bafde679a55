import type { Logger } from '../../logging/logger';
import type { Store } from '../../store/store';
import { digest } from '../digest';
import type { Entry } from '../entry';
import type { Claim, Order, Shelf } from '../shelf';
import { decode, encode, FORMAT } from './format';
import { Invalidations } from './invalidations';
import { Lock } from './lock';
import { readAll, TagVersions } from './tag-versions';

const WARN_EVERY = 60_000;

/** Responses kept in Redis, for all replicas. */
export class RedisShelf implements Shelf {
  readonly #store: Store;
  readonly #log: Logger;
  readonly #versions: TagVersions;
  readonly #invalidations: Invalidations;
  #warnedAt = -Infinity;

  constructor(store: Store, log: Logger) {
    this.#store = store;
    this.#log = log;
    this.#versions = new TagVersions(store);
    this.#invalidations = new Invalidations(store, this.#versions, log);
  }

  now(): number {
    return performance.now();
  }

  async find(key: string, tagsOf: () => string[]): Promise<Entry | undefined | null> {
    const tags = tagsOf();
    if (this.#invalidations.isOwed(tags)) return null;
    return this.#or(null, async () => {
      const [bytes, ...versions] = await this.#read([this.#entryKey(key), ...this.#versions.keysOf(tags)]);
      return decode(bytes, versions.join());
    });
  }

  async claim({ key, tags, lifetime, since }: Order): Promise<Claim | undefined> {
    const versions = await this.#or(undefined, () => this.#versions.claim(tags, lifetime, since));
    if (versions === undefined) return undefined;
    const entryKey = this.#entryKey(key);
    const id = this.#store.key('cache', FORMAT, `lock:{${digest(`${versions}\n${key}`)}}`);
    const lock = new Lock(this.#store, id);
    let hasResult = false;

    const lead = async (): Promise<Entry | boolean> => {
      if (!(await lock.acquire())) return false;
      const entry = decode((await this.#read([entryKey]))[0], versions);
      hasResult = entry !== undefined;
      return entry ?? true;
    };
    const save = async (entry: Entry): Promise<boolean> => {
      // A stale entry would never be served, but it could take the place of a fresh one.
      const isCurrent =
        tags.length === 0 || (await this.#read(this.#versions.keysOf(tags))).join() === versions;
      if (!isCurrent || this.#invalidations.isOwed(tags)) return false;
      await this.#store.run((client) => client.set(entryKey, encode(entry, versions), 'PX', lifetime));
      return (hasResult = true);
    };
    return {
      id,
      lead: () => this.#or(false, lead),
      save: (entry) => this.#or(false, () => save(entry)),
      release: () => lock.release(hasResult),
    };
  }

  invalidate(tags: readonly string[]): Promise<void> {
    return this.#invalidations.send(tags);
  }

  close(): Promise<void> {
    return this.#invalidations.close();
  }

  #entryKey(key: string): string {
    return this.#store.key('cache', FORMAT, `entry:${digest(key)}`);
  }

  #read(keys: string[]): Promise<(Buffer | null)[]> {
    return this.#store.run((client) => readAll(client, keys));
  }

  async #or<T, Fallback>(fallback: Fallback, work: () => Promise<T>): Promise<T | Fallback> {
    try {
      return await work();
    } catch (error) {
      if (this.now() - this.#warnedAt < WARN_EVERY) return fallback;
      this.#warnedAt = this.now();
      this.#log.warn('The cache could not use Redis, so a handler ran uncached:', error);
      return fallback;
    }
  }
}
