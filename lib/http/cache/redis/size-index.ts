import type { Store } from '../../../data/store';
import { FORMAT } from './format';

/** A key of the cache, by its name after the prefix and format: `entry:...` or `tag:...`. */
export interface IndexedKey {
  readonly name: string;
  /** The bytes of its value. */
  readonly size: number;
  /** Milliseconds until it expires. */
  readonly lifetime: number;
}

/** The bound on a Redis that has no `maxmemory`, or won't say what it is. */
const DEFAULT_MAX_BYTES = 256 * 1024 * 1024;
/** About what Redis spends on a key, and on its three places in the index, apart from the copies of its name. */
const KEY_OVERHEAD = 400;
/** Keeps one call short when the bound has been lowered a long way. */
const MAX_EVICTIONS = 5000;

// KEYS: names by when they were stored, names by when they expire, and each name's size with the total.
// ARGV: the bound, or 0 for the default, and then a name, a size and a lifetime for each key to add.
// It returns the names to evict, or nothing if there is no room for the new keys.
const ADMIT = `
local byAge, byExpiry, sizes = KEYS[1], KEYS[2], KEYS[3]
local limit = tonumber(ARGV[1])
if limit == 0 then
  local info = redis.pcall('INFO', 'memory')
  local maxmemory = type(info) == 'string' and tonumber(string.match(info, '\\nmaxmemory:(%d+)')) or 0
  limit = maxmemory > 0 and maxmemory / 4 or ${DEFAULT_MAX_BYTES}
end
local needed = 0
for at = 2, #ARGV, 3 do needed = needed + ARGV[at + 1] end
if needed > limit then return false end

-- Redis may have evicted a part of the index, and the rest is of no use without it.
local count = redis.pcall('ZCARD', byAge)
if type(count) ~= 'number' or redis.pcall('ZCARD', byExpiry) ~= count
  or redis.pcall('HLEN', sizes) ~= (count > 0 and count + 1 or 0) then
  redis.call('DEL', byAge, byExpiry, sizes)
end

local time = redis.call('TIME')
local micros = time[1] * 1000000 + time[2]
local now = math.floor(micros / 1000)
local total, longest = tonumber(redis.call('HGET', sizes, 'total')) or 0, 0
for at = 2, #ARGV, 3 do
  local name, size, lifetime = ARGV[at], ARGV[at + 1], tonumber(ARGV[at + 2])
  redis.call('ZADD', byAge, micros + at, name)
  redis.call('ZADD', byExpiry, math.max(now + lifetime, tonumber(redis.call('ZSCORE', byExpiry, name)) or 0), name)
  total = total + size - (tonumber(redis.call('HGET', sizes, name)) or 0)
  redis.call('HSET', sizes, name, size)
  longest = math.max(longest, lifetime)
end

local function remove(name)
  total = total - (tonumber(redis.call('HGET', sizes, name)) or 0)
  redis.call('ZREM', byAge, name)
  redis.call('ZREM', byExpiry, name)
  redis.call('HDEL', sizes, name)
end
for _, name in ipairs(redis.call('ZRANGEBYSCORE', byExpiry, 0, now, 'LIMIT', 0, 100)) do remove(name) end
local evicted = {}
while total > limit and #evicted < ${MAX_EVICTIONS} do
  local name = redis.call('ZRANGEBYSCORE', byExpiry, 0, now, 'LIMIT', 0, 1)[1] or redis.call('ZRANGE', byAge, 0, 0)[1]
  if not name then break end
  remove(name)
  evicted[#evicted + 1] = name
end

redis.call('HSET', sizes, 'total', string.format('%.0f', total))
for _, key in ipairs(KEYS) do
  if redis.call('PTTL', key) < longest then redis.call('PEXPIRE', key, string.format('%.0f', longest)) end
end
return evicted`;

/**
 * Counts the bytes that the cache has in Redis, for all replicas, and picks the oldest keys to evict. Left to
 * Redis's own eviction, a full cache would push out sessions and rate limits.
 */
export class SizeIndex {
  readonly #store: Store;
  readonly #limit: number;
  readonly #keys: [byAge: string, byExpiry: string, sizes: string];

  /** With no `limit`, the bound is a quarter of Redis's `maxmemory`. */
  constructor(store: Store, limit: number | undefined) {
    const key = (part: string): string => store.key('cache', FORMAT, `index:{size}:${part}`);
    this.#store = store;
    this.#limit = limit ?? 0;
    this.#keys = [key('age'), key('expiry'), key('bytes')];
  }

  /**
   * Records keys that are about to be written, and resolves to the names that the caller must delete to make
   * room. A script can't delete them, since on a Cluster they are on other nodes. Null means that they don't fit.
   */
  admit(keys: readonly IndexedKey[]): Promise<string[] | null> {
    const args = keys.flatMap(({ name, size, lifetime }) => [
      name,
      size + KEY_OVERHEAD + 4 * Buffer.byteLength(name),
      lifetime,
    ]);
    return this.#store.run((client) =>
      client.call('eval', [ADMIT, 3, ...this.#keys, this.#limit, ...args]),
    ) as Promise<string[] | null>;
  }

  async has(name: string): Promise<boolean> {
    return (await this.#store.run((client) => client.hget(this.#keys[2], name))) !== null;
  }
}
