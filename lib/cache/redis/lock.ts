import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Store } from '../../store/store';

/** How long the lock of a replica that has died keeps the others waiting. A live one renews its own. */
const LEASE = 3000;
const LONGEST_PAUSE = 100;

/** Gives the holder, having taken the lock if it was free; or nothing, if the holder waited for left no result. */
const ACQUIRE = `
if redis.call('EXISTS', KEYS[2]) == 1 then return false end
local holder = redis.pcall('GET', KEYS[1])
if type(holder) == 'string' and redis.call('PTTL', KEYS[1]) > 0 then return holder end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return ARGV[1]`;

const RENEW = `
if redis.pcall('GET', KEYS[1]) == ARGV[1] then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end`;

const RELEASE = `
if redis.pcall('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end
if KEYS[2] then redis.call('SET', KEYS[2], 1, 'PX', ARGV[2]) end`;

/** Picks the replica that runs a handler for a miss. Its key must have a Cluster hash tag. */
export class Lock {
  readonly #store: Store;
  readonly #key: string;
  readonly #owner = randomUUID();
  #renewal: NodeJS.Timeout | undefined;
  #isReleased = false;

  constructor(store: Store, key: string) {
    this.#store = store;
    this.#key = key;
  }

  /** Waits for the lock. It gives up once it is released, or if a holder ends with no result to share. */
  async acquire(): Promise<boolean> {
    let holder: unknown = this.#owner;
    for (let pause = 5; !this.#isReleased; pause = Math.min(2 * pause, LONGEST_PAUSE)) {
      holder = await this.#eval(ACQUIRE, this.#noResultKey(holder));
      if (holder === null) break;
      if (holder === this.#owner && !this.#isReleased) {
        this.#renewal = setInterval(() => void this.#eval(RENEW).catch(() => {}), LEASE / 3).unref();
        return true;
      }
      await sleep(pause);
    }
    return false;
  }

  /** With no result, those waiting all run the handler at once, rather than take the lock in turn. */
  release(hasResult: boolean): void {
    this.#isReleased = true;
    if (!this.#renewal) return;
    clearInterval(this.#renewal);
    // If this fails, the lease runs out.
    this.#eval(RELEASE, ...(hasResult ? [] : [this.#noResultKey(this.#owner)])).catch(() => {});
  }

  #noResultKey(holder: unknown): string {
    return `${this.#key}:${String(holder)}`;
  }

  #eval(script: string, ...keys: string[]): Promise<unknown> {
    return this.#store.run((client) =>
      client.eval(script, 1 + keys.length, this.#key, ...keys, this.#owner, LEASE),
    );
  }
}
