import { setTimeout as sleep } from 'node:timers/promises';
import type { Lease, Store } from '../../../data/store';

/** How long the lock of a replica that has died keeps the others waiting. A live replica renews its lock. */
const LEASE_DURATION = 3000;
const MAX_PAUSE = 100;

/** Picks the one replica that runs the handler for a miss, while the others wait for its response. */
export class FillLock {
  readonly #store: Store;
  readonly #key: string;
  readonly #lease: Lease;
  #isHeld = false;
  #isReleased = false;

  /** The key must have a Cluster hash tag, so that the keys made from it are on the same node. */
  constructor(store: Store, key: string) {
    this.#store = store;
    this.#key = key;
    this.#lease = store.lease(key);
  }

  /** Waits for the lock. Resolves to false after `release()`, or if the holder ends with no response to share. */
  async acquire(): Promise<boolean> {
    let awaited: string | undefined;
    for (let pause = 5; !this.#isReleased; pause = Math.min(2 * pause, MAX_PAUSE)) {
      // The order matters: a holder leaves its "no result" key before it frees the lease.
      const [holder, hasNoResult] = await Promise.all([
        this.#lease.acquire(LEASE_DURATION),
        awaited !== undefined && this.#leftNoResult(awaited),
      ]);
      if (hasNoResult || this.#isReleased) {
        if (!holder) void this.#lease.release();
        break;
      }
      if (!holder) {
        this.#lease.keepAlive(LEASE_DURATION / 3, () => LEASE_DURATION);
        this.#isHeld = true;
        return true;
      }
      awaited = holder.token;
      await sleep(pause);
    }
    return false;
  }

  /** Frees the lock. With no result, the waiting replicas all run the handler at once, not one after another. */
  release(hasResult: boolean): void {
    this.#isReleased = true;
    if (!this.#isHeld) return;
    if (!hasResult) {
      const key = this.#noResultKey(this.#lease.token);
      this.#store.run((client) => client.set(key, 1, 'PX', LEASE_DURATION)).catch(() => {});
    }
    void this.#lease.release();
  }

  async #leftNoResult(token: string): Promise<boolean> {
    return Number(await this.#store.run((client) => client.exists(this.#noResultKey(token)))) === 1;
  }

  #noResultKey(token: string): string {
    return `${this.#key}:${token}`;
  }
}
