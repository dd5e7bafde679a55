import type { Logger } from 'ravel';
import type { Claim, JobClaims } from '../storage/job-store';
import { OutageLog } from './outage-log';
import { Repeater, type Detach } from './repeater';

interface Needs {
  readonly claims: JobClaims;
  readonly lease: number;
  readonly log: Logger;
  readonly detach: Detach;
  /** Called for a claim that is no longer current. */
  onLost(claim: Claim): void;
}

/** Renews the lease of each claim, from when it is made until its end is recorded. */
export class Leases {
  readonly #needs: Needs;
  readonly #claimedAt = new Map<Claim, number>();
  readonly #repeater: Repeater;
  readonly #outages: OutageLog;
  readonly #interval: number;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#interval = needs.lease / 4;
    this.#outages = new OutageLog(needs.log, 'Renewing the leases of jobs');
    this.#repeater = new Repeater(async () => {
      await this.renew().catch((error: unknown) => this.#outages.failed(error));
      return this.#claimedAt.size > 0 ? this.#interval : Infinity;
    }, needs.detach);
  }

  start(): void {
    this.#repeater.start();
  }

  hold(claims: readonly Claim[]): void {
    const now = performance.now();
    for (const claim of claims) this.#claimedAt.set(claim, now);
    if (claims.length > 0) this.#repeater.runWithin(this.#interval);
  }

  release(claim: Claim): void {
    this.#claimedAt.delete(claim);
  }

  /** Most jobs end soon after their claim, and those are never renewed. */
  async renew(): Promise<void> {
    const latest = performance.now() - this.#interval / 2;
    const claims = [...this.#claimedAt].filter(([, time]) => time <= latest).map(([claim]) => claim);
    if (claims.length === 0) return;
    for (const claim of await this.#needs.claims.renew(claims))
      if (this.#claimedAt.delete(claim)) this.#needs.onLost(claim);
  }

  stop(): Promise<void> {
    return this.#repeater.stop();
  }
}
