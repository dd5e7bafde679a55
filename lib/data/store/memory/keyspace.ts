import { replyError } from './reply-error';

export interface Values {
  string: string;
  hash: Map<string, string>;
  list: string[];
  set: Set<string>;
}

export type Kind = keyof Values;

export interface StoredValue<K extends Kind = Kind> {
  readonly kind: K;
  readonly value: Values[K];
  /** In milliseconds since 1970; `Infinity` for never. */
  expiresAt: number;
  size: number;
}

// Roughly the bytes that V8 uses to keep a key or an item, apart from its text.
const KEY_OVERHEAD = 160;
const ITEM_OVERHEAD = 48;
const SWEEP_INTERVAL = 10_000;

export function sizeOf(items: Iterable<string>): number {
  let size = 0;
  for (const item of items) size += item.length + ITEM_OVERHEAD;
  return size;
}

const sizeOfValue = (value: Values[Kind]): number =>
  sizeOf(typeof value === 'string' ? [value] : value instanceof Map ? [...value].flat() : value);

/** Keys and their values, within a number of bytes. When it is full, only keys with an expiry are evicted. */
export class Keyspace {
  readonly #limit: number;
  readonly #entries = new Map<string, StoredValue>();
  /** The keys that have an expiry, the least recently used first. */
  readonly #expiring = new Set<string>();
  #used = 0;
  #sweptAt = 0;

  /** The time of the command being run, so that no key expires in the middle of one. */
  now = Date.now();

  constructor(limit: number) {
    this.#limit = limit;
  }

  find(key: string): StoredValue | undefined {
    const entry = this.#entries.get(key);
    if (entry && entry.expiresAt < this.now) {
      this.delete(key);
      return undefined;
    }
    // Adding it again makes it the most recently used.
    if (this.#expiring.delete(key)) this.#expiring.add(key);
    return entry;
  }

  read<K extends Kind>(key: string, kind: K): Values[K] | undefined {
    const entry = this.find(key);
    if (entry && entry.kind !== kind) {
      throw replyError('WRONGTYPE Operation against a key holding the wrong kind of value');
    }
    return entry?.value as Values[K] | undefined;
  }

  /** Replaces whatever the key held. */
  put<K extends Kind>(key: string, kind: K, value: Values[K], expiresAt = Infinity): Values[K] {
    this.delete(key);
    const size = KEY_OVERHEAD + key.length + sizeOfValue(value);
    this.#entries.set(key, { kind, value, expiresAt: Infinity, size });
    this.#used += size;
    this.expire(key, expiresAt);
    return value;
  }

  /** Accounts for a change made inside a collection. As in Redis, a collection that is left empty is deleted. */
  changed(key: string, growth: number): void {
    const entry = this.#entries.get(key);
    if (!entry) return;
    entry.size += growth;
    this.#used += growth;
    const { value } = entry as StoredValue<'hash' | 'list' | 'set'>;
    if ((Array.isArray(value) ? value.length : value.size) === 0) this.delete(key);
  }

  expire(key: string, at: number): void {
    const entry = this.#entries.get(key) as StoredValue;
    entry.expiresAt = at;
    if (at <= this.now) this.delete(key);
    else if (at === Infinity) this.#expiring.delete(key);
    else this.#expiring.add(key);
  }

  expiryOf(key: string): number {
    return this.find(key)?.expiresAt ?? Infinity;
  }

  delete(key: string): boolean {
    this.#used -= this.#entries.get(key)?.size ?? 0;
    this.#expiring.delete(key);
    return this.#entries.delete(key);
  }

  keys(): string[] {
    this.#sweep();
    return [...this.#entries.keys()];
  }

  clear(): void {
    this.#entries.clear();
    this.#expiring.clear();
    this.#used = 0;
  }

  /** Makes room for a write, or refuses it as a full Redis does. */
  makeRoom(bytes: number): void {
    if (this.now - this.#sweptAt > SWEEP_INTERVAL) this.#sweep();
    if (this.#used + bytes <= this.#limit) return;
    const evictable = this.#sweep();
    if (this.#used - evictable + bytes > this.#limit) {
      throw replyError(
        `OOM the in-process store is full, at ${this.#limit} bytes. Delete keys, give them an expiry, or set 'redis host'.`,
      );
    }
    // Free a little more than is needed, or every later write would have to search for keys to evict.
    for (const key of this.#expiring) {
      if (this.#used + bytes <= this.#limit * 0.95) break;
      this.delete(key);
    }
  }

  /** Deletes the expired keys, and returns the size of the remaining keys that have an expiry. */
  #sweep(): number {
    this.#sweptAt = this.now;
    let expiring = 0;
    for (const key of this.#expiring) {
      const { expiresAt, size } = this.#entries.get(key) as StoredValue;
      if (expiresAt < this.now) this.delete(key);
      else expiring += size;
    }
    return expiring;
  }
}
