import { randomUUID } from 'node:crypto';
import type { KeyValueStore } from '../key-value-store';

/** The part of the store that a lease needs. */
interface Runner {
  run<T>(operation: (client: KeyValueStore) => Promise<T>): Promise<T>;
}

/** Who holds a lease, and for how many more milliseconds unless they renew it. */
export interface Holder {
  readonly token: string;
  readonly msLeft: number;
}

// In both scripts ARGV[1] is the caller's token, and ARGV[2] is a duration in milliseconds.

// A key that can't be read, or has no expiry, counts as free. A key with the caller's own token is left from
// an attempt whose reply was lost. A key that outlasts the duration was set under other settings, and is cut.
const ACQUIRE = `
local holder, left, duration = redis.pcall('GET', KEYS[1]), redis.call('PTTL', KEYS[1]), tonumber(ARGV[2])
if type(holder) ~= 'string' or holder == ARGV[1] or left < 0 then
  redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
  return false
end
if left > duration then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
return { holder, math.min(left, duration) + 1 }`;

// A missing key is set again, because a restart of Redis may have lost it while its holder kept working.
const EXPIRE_IN = `
local holder = redis.pcall('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
if tonumber(ARGV[2]) > 0 then redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2]) else redis.call('DEL', KEYS[1]) end
return 1`;

/**
 * A lock in Redis that expires by itself, so that a replica that dies can't keep it. It is one key, which
 * holds a random token. Only Redis's clock is used, so the replicas' clocks need not agree.
 */
export class Lease {
  /** What other replicas see as the holder. */
  readonly token: string = randomUUID();
  readonly #store: Runner;
  readonly #key: string;
  #renewal: NodeJS.Timeout | undefined;

  constructor(store: Runner, key: string) {
    this.#store = store;
    this.#key = key;
  }

  /** Takes the lease for `ms` and resolves to nothing, or resolves to its holder. It rejects if Redis is down. */
  async acquire(ms: number): Promise<Holder | undefined> {
    const holder = (await this.#eval(ACQUIRE, ms)) as [string, number | string] | null;
    return holder ? { token: holder[0], msLeft: Number(holder[1]) } : undefined;
  }

  /** Every `interval` ms until `release()`, makes the lease last `duration()` ms from then. */
  keepAlive(interval: number, duration: () => number, onLost?: () => void): void {
    const renew = async (): Promise<void> => {
      if (await this.#expireIn(duration())) return;
      clearInterval(this.#renewal);
      onLost?.();
    };
    this.#renewal = setInterval(() => void renew(), interval).unref();
  }

  /** Frees the lease, at once or after `delay` ms. It never rejects: with Redis down, the key expires anyway. */
  async release(delay = 0): Promise<void> {
    clearInterval(this.#renewal);
    await this.#expireIn(delay);
  }

  /** Resolves to false only if another replica is known to hold the lease. */
  async #expireIn(ms: number): Promise<boolean> {
    return Number(await this.#eval(EXPIRE_IN, ms).catch(() => 1)) === 1;
  }

  #eval(script: string, ms: number): Promise<unknown> {
    return this.#store.run((client) => client.eval(script, 1, this.#key, this.token, Math.ceil(ms)));
  }
}
