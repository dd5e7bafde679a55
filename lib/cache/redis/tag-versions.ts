import { randomUUID } from 'node:crypto';
import type { KeyValueStore } from '../../store/key-value-store';
import type { Store } from '../../store/store';
import { FORMAT } from './format';

/** A tag that every tagged entry has. No tag of the app's is empty. */
export const EVERY_TAG = '';

/** How long the time of an invalidation is kept. A request that has been under way for longer stores nothing. */
const MEMORY = 60_000;
const MOST_READINGS = 3;

// A tag's key holds "<microsecond of its last invalidation, or 0> <random version>".

/** Gives the version, which it makes if there is none, and the microseconds since the invalidation. */
const CLAIM = `
local value = redis.pcall('GET', KEYS[1])
local at = type(value) == 'string' and string.match(value, '^(%d+) [%x-]+$')
if not at then
  at, value = 0, '0 ' .. ARGV[1]
  redis.call('SET', KEYS[1], value, 'PX', ARGV[2])
elseif redis.call('PTTL', KEYS[1]) < tonumber(ARGV[2]) then
  redis.call('PEXPIRE', KEYS[1], ARGV[2])
end
local now = redis.call('TIME')
return { value, now[1] * 1000000 + now[2] - at }`;

/** The DEL is enough to drop the entries, and works in a Redis that is out of memory. */
const INVALIDATE = `
redis.call('DEL', KEYS[1])
local now = redis.call('TIME')
redis.pcall('SET', KEYS[1], string.format('%s%06d %s', now[1], now[2], ARGV[1]), 'PX', ARGV[2])`;

/** MGET, or on a Cluster, where keys in different slots can't share a command, one for each key. */
export async function readAll(client: KeyValueStore, keys: string[]): Promise<(Buffer | null)[]> {
  if (!client.isCluster) return client.mgetBuffer(keys);
  return (await Promise.all(keys.map((key) => client.mgetBuffer(key)))).flat();
}

/** An entry is current while its tags have the versions that it was made under. A lost version is a new one. */
export class TagVersions {
  readonly #store: Store;

  constructor(store: Store) {
    this.#store = store;
  }

  keysOf(tags: readonly string[]): string[] {
    return tags.length === 0 ? [] : [EVERY_TAG, ...tags].map((tag) => this.#keyOf(tag));
  }

  /** The versions, kept alive for `lifetime`. Nothing if a tag was invalidated after `since`, a `performance.now()`. */
  async claim(
    tags: readonly string[],
    lifetime: number,
    since: number | undefined,
  ): Promise<string | undefined> {
    if (tags.length === 0) return '';
    // Only spans of time are compared, so Redis's clock and this one need not agree.
    const elapsed = (): number => (since === undefined ? -Infinity : performance.now() - since);
    for (let reading = 0; reading < MOST_READINGS && elapsed() < MEMORY; reading++) {
      const atSending = elapsed();
      const replies = (await this.#store.run((client) =>
        Promise.all(
          this.keysOf(tags).map((key) => client.eval(CLAIM, 1, key, randomUUID(), lifetime + MEMORY)),
        ),
      )) as [string, number][];
      const age = replies.reduce((least, [, microseconds]) => Math.min(least, microseconds / 1000), Infinity);
      if (age > elapsed()) return replies.map(([version]) => version).join();
      // Between the two, the reply was too slow to tell which came first.
      if (age < atSending) break;
    }
    return undefined;
  }

  async invalidate(client: KeyValueStore, tag: string): Promise<void> {
    await client.eval(INVALIDATE, 1, this.#keyOf(tag), randomUUID(), MEMORY);
  }

  #keyOf(tag: string): string {
    return this.#store.key('cache', FORMAT, `tag:${tag}`);
  }
}
