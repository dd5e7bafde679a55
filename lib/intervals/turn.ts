import { randomUUID } from 'node:crypto';
import type { Store } from '../store/store';

/** Bounds on how long a run's claim outlives a replica that dies. */
const [SHORTEST_LEASE, LONGEST_LEASE] = [2000, 30_000];

// Gives 0 for a turn taken, or else the milliseconds until it may be free. A turn that holds the caller's own
// token is from an attempt whose answer was lost. One that lasts too long is from a longer interval.
const TAKE = `
local holder, left, hold = redis.pcall('get', KEYS[1]), redis.call('pttl', KEYS[1]), tonumber(ARGV[2])
if type(holder) ~= 'string' or holder == ARGV[1] or left < 0 then
  redis.call('set', KEYS[1], ARGV[1], 'PX', hold)
  return 0
end
if left > hold then redis.call('pexpire', KEYS[1], hold) end
return math.min(left, hold) + 1`;

// Sets how long the caller's turn lasts from now. It is taken again if a restart of Redis has lost it.
const KEEP = `
local holder = redis.pcall('get', KEYS[1])
if holder and holder ~= ARGV[1] then return 0 end
if tonumber(ARGV[2]) > 0 then redis.call('set', KEYS[1], ARGV[1], 'PX', ARGV[2]) else redis.call('del', KEYS[1]) end
return 1`;

/**
 * The right to run an exclusive interval: one Redis key, which lasts for `ms` from the start of a run, or to
 * its end if that is later. Only Redis's clock is shared, so the replicas' needn't agree.
 */
export class Turn {
  readonly #store: Store;
  readonly #key: string;
  readonly #ms: number;
  readonly #lease: number;
  #token = randomUUID();
  #takenAt = 0;

  constructor(store: Store, name: string, ms: number) {
    this.#store = store;
    this.#key = store.key('interval', 1, name);
    this.#ms = ms;
    this.#lease = Math.min(Math.max(ms, SHORTEST_LEASE), LONGEST_LEASE);
  }

  /** Resolves to 0 if the turn is now this replica's, or else to the milliseconds until it may be free. */
  async take(): Promise<number> {
    const wait = await this.#run(TAKE, Math.max(this.#ms, this.#lease));
    this.#takenAt = performance.now();
    return wait;
  }

  /** Runs the work, which must not reject, and keeps the turn meanwhile. */
  async holdDuring(work: () => Promise<void>, onLost: () => void): Promise<void> {
    const renew = async (): Promise<void> => {
      if (await this.#keep(Math.max(this.#restOfTick, this.#lease))) return;
      clearInterval(timer);
      onLost();
    };
    const timer = setInterval(() => void renew(), this.#lease / 4).unref();
    await work();
    clearInterval(timer);
    await this.#keep(this.#restOfTick);
    this.#token = randomUUID();
  }

  /** Gives up a turn that was not used. */
  async giveBack(): Promise<void> {
    await this.#keep(0);
  }

  get #restOfTick(): number {
    return this.#takenAt + this.#ms - performance.now();
  }

  /** False only if another replica is known to have the turn. With Redis down, the key expires by itself. */
  async #keep(ms: number): Promise<boolean> {
    return (await this.#run(KEEP, ms).catch(() => 1)) === 1;
  }

  #run(script: string, ms: number): Promise<number> {
    return this.#store.run((redis) =>
      redis.eval(script, 1, this.#key, this.#token, Math.ceil(ms)),
    ) as Promise<number>;
  }
}
