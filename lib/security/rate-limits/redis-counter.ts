import type { Store } from '../../data/store';
import type { Count, Counter } from './counter';

// ARGV[1] is the change, and ARGV[2] is the window in milliseconds. A key that can't be read, or that has no
// expiry, counts as absent. A refund never opens a window, so a count can't go below zero.
const COUNT = `
local change, window = tonumber(ARGV[1]), tonumber(ARGV[2])
local left = redis.call('PTTL', KEYS[1])
local used = left > 0 and redis.pcall('INCRBY', KEYS[1], change)
if type(used) == 'number' and used > 0 then return { used, left } end
if change > 0 then redis.call('SET', KEYS[1], change, 'PX', ARGV[2]) else redis.call('DEL', KEYS[1]) end
return { math.max(change, 0), window }`;

/** The client, once the script is defined on it. ioredis then sends the script's hash in place of its text. */
interface CountingClient {
  ravelCount(key: string, change: number, window: number): Promise<[used: unknown, msLeft: unknown]>;
}

/** The counter that replicas share: one Redis key for each caller, which expires with its window. */
export class RedisCounter implements Counter {
  readonly #store: Store;
  readonly #prefix: string;
  readonly #window: number;

  /** `per` is the window in seconds. */
  constructor(store: Store, per: number) {
    store.own.defineCommand('ravelCount', { numberOfKeys: 1, lua: COUNT });
    this.#store = store;
    this.#prefix = store.key('limit', 1, `${per}:`);
    this.#window = Math.ceil(per * 1000);
  }

  add(key: string): Promise<Count> {
    return this.#change(key, 1);
  }

  async subtract(key: string): Promise<void> {
    await this.#change(key, -1);
  }

  async #change(key: string, change: number): Promise<Count> {
    const [used, msLeft] = await this.#store.run((client) =>
      (client as unknown as CountingClient).ravelCount(this.#prefix + key, change, this.#window),
    );
    // With ioredis's `stringNumbers` option, the two numbers arrive as text.
    return { used: Number(used), msLeft: Number(msLeft) };
  }
}
