import type { RateLimiterRedis } from 'rate-limiter-flexible';
import type { Store } from '../store/store';
import type { Count, Counter } from './counter';

// In place of the library's script, which counts whole seconds, fails on an entry it can't read, and lets a
// refund open a window below zero. ARGV[1] is the change, and ARGV[4] the window in seconds.
const SCRIPT = `
local change, window = tonumber(ARGV[1]), math.ceil(ARGV[4] * 1000)
local left = redis.call('pttl', KEYS[1])
local used = left > 0 and redis.pcall('incrby', KEYS[1], change)
if type(used) == 'number' and used > 0 then return { used, left } end
if change > 0 then redis.call('set', KEYS[1], change, 'PX', window) else redis.call('del', KEYS[1]) end
return { math.max(change, 0), window }`;

/** The counter that replicas share. */
export class RedisCounter implements Counter {
  readonly #store: Store;
  readonly #limiter: RateLimiterRedis;

  constructor(store: Store, per: number) {
    // The package's entry loads a dozen other back ends.
    const Limiter = require('rate-limiter-flexible/lib/RateLimiterRedis') as typeof RateLimiterRedis;
    const redis = store.own as Store['own'] & { ravelCount(args: string[]): Promise<unknown> };
    redis.defineCommand('ravelCount', { numberOfKeys: 1, lua: SCRIPT });
    this.#store = store;
    this.#limiter = new Limiter({
      // Given the client itself, it would replace the script of any limiter that the app has on `kvstore`.
      storeClient: { rlflxIncr: (args: string[]) => redis.ravelCount(args) },
      keyPrefix: store.key('limit', 1, String(per)),
      points: 0,
      duration: per,
    });
  }

  async add(key: string): Promise<Count> {
    const { consumedPoints, msBeforeNext } = await this.#store.run(() => this.#limiter.penalty(key));
    return { used: consumedPoints, msLeft: msBeforeNext };
  }

  async subtract(key: string): Promise<void> {
    await this.#store.run(() => this.#limiter.reward(key));
  }
}
