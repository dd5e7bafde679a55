import type { Lease, Store } from '../../data/store';

/** Bounds on how long a run's lease outlives a replica that dies. */
const MIN_LEASE_DURATION = 2000;
const MAX_LEASE_DURATION = 30_000;

/**
 * The right to run an exclusive interval. It is a lease that lasts for one period from the start of a run, or
 * to the end of the run if that is later.
 */
export class ExclusiveRun {
  readonly #newLease: () => Lease;
  readonly #period: number;
  readonly #leaseDuration: number;
  #lease: Lease;
  #acquiredAt = 0;

  constructor(store: Store, name: string, period: number) {
    this.#newLease = () => store.lease(store.key('interval', 1, name));
    this.#lease = this.#newLease();
    this.#period = period;
    this.#leaseDuration = Math.min(Math.max(period, MIN_LEASE_DURATION), MAX_LEASE_DURATION);
  }

  /** Resolves to 0 if this replica may run, or else to the milliseconds until the lease may be free. */
  async acquire(): Promise<number> {
    const holder = await this.#lease.acquire(Math.max(this.#period, this.#leaseDuration));
    this.#acquiredAt = performance.now();
    return holder?.msLeft ?? 0;
  }

  /** Runs the work, which must not reject, and renews the lease meanwhile. */
  async holdDuring(work: () => Promise<void>, onLost: () => void): Promise<void> {
    const duration = (): number => Math.max(this.#restOfPeriod, this.#leaseDuration);
    this.#lease.keepAlive(this.#leaseDuration / 4, duration, onLost);
    await work();
    await this.#lease.release(this.#restOfPeriod);
    // With the same token, this replica could acquire its own lease again before the period is over.
    this.#lease = this.#newLease();
  }

  /** Gives up a lease that was not used. */
  release(): Promise<void> {
    return this.#lease.release();
  }

  get #restOfPeriod(): number {
    return this.#acquiredAt + this.#period - performance.now();
  }
}
