import type { JobHandler } from '../handlers';
import type { Claim, ClaimRequest, JobReference } from '../storage/job-store';

/** A job that a dispatcher has delivered. `done` tells the dispatcher that it may deliver another. */
export interface Delivery extends JobReference {
  done(): void;
}

/** The most jobs that are claimed ahead of a free place, and the most characters of payload among them. */
const MAX_PREFETCHED_JOBS = 500;
const MAX_PREFETCHED_SIZE = 4 * 1024 * 1024;
/** A job is quick if it takes less than this many milliseconds. */
const MAX_QUICK_DURATION = 2;
/** Prefetched jobs are handed back after this many milliseconds, so that other replicas can have them. */
export const MAX_PREFETCH_AGE = 100;

/**
 * What one worker knows about the jobs of one name.
 *
 * A commit costs more than a quick job does. So while a handler keeps finishing whole batches at once, the
 * batch grows beyond its `concurrency`, and the extra jobs wait in `claimed`.
 */
export class Backlog {
  #prefetch = 0;
  #lastBatch: { size: number; claimedAt: number } | undefined;

  running = 0;
  claimed: Claim[] = [];
  deliveries: Delivery[] = [];
  /** The stored names that may have ready jobs. A wake-up adds one, and a claim that finds too few jobs clears them. */
  readonly readyNames = new Set<string>();
  handBackTimer: NodeJS.Timeout | undefined;

  constructor(readonly handler: JobHandler) {}

  /** What to claim next, given how many more jobs could start now. */
  request(room: number): (ClaimRequest & { only: Delivery[] | undefined }) | undefined {
    const maxAttempts = this.handler.settings.attempts;
    if (room <= 0 || this.claimed.length > 0) return undefined;
    if (this.deliveries.length > 0) {
      const only = this.deliveries.splice(0, room);
      return { names: [...new Set(only.map(({ name }) => name))], maxAttempts, limit: only.length, only };
    }
    if (this.readyNames.size === 0) return undefined;
    const names = [...this.readyNames];
    this.readyNames.clear();
    this.#adjustPrefetch();
    return { names, maxAttempts, limit: room + this.#prefetch, only: undefined };
  }

  /** Takes the claims that a request brought. */
  accept({ names, limit, only }: ClaimRequest, claims: Claim[]): void {
    const isFull = !only && claims.length === limit;
    const size = claims.reduce((sum, { payload }) => sum + (payload?.length ?? 0), 0);
    this.claimed = claims;
    // A batch with a suspect may be short only because further suspects were passed over.
    if (isFull || claims.some(({ isSuspect }) => isSuspect))
      for (const name of names) this.readyNames.add(name);
    this.#lastBatch =
      isFull && size < MAX_PREFETCHED_SIZE
        ? { size: claims.length, claimedAt: performance.now() }
        : undefined;
  }

  /** Removes the prefetched jobs that are on their last attempt. A crash must not fail a job that never ran. */
  takeLastAttempts(): Claim[] {
    const isLast = ({ attempt }: Claim): boolean => attempt >= this.handler.settings.attempts;
    const last = this.claimed.filter(isLast);
    if (last.length === 0) return last;
    this.claimed = this.claimed.filter((claim) => !isLast(claim));
    this.#lastBatch = undefined;
    return last;
  }

  takeAll(): Claim[] {
    clearTimeout(this.handBackTimer);
    this.#lastBatch = undefined;
    return this.claimed.splice(0);
  }

  #adjustPrefetch(): void {
    const { endpoint, settings } = this.handler;
    const batch = this.#lastBatch;
    const mayPrefetch =
      batch && this.running === 0 && endpoint.providers.length === 0 && settings.attempts > 1;
    if (!mayPrefetch) {
      this.#prefetch = 0;
      return;
    }
    const allowed = Math.min(
      Math.ceil(batch.size / settings.concurrency) * MAX_QUICK_DURATION,
      MAX_PREFETCH_AGE / 2,
    );
    this.#prefetch =
      performance.now() - batch.claimedAt < allowed
        ? Math.min(this.#prefetch + 3 * batch.size, MAX_PREFETCHED_JOBS)
        : Math.floor(this.#prefetch / 2);
  }
}
