import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'ravel';
import { settlesWithin } from 'ravel/plugin';
import type { JobHandler } from '../handlers';
import type { Claim, ClaimRequest, JobClaims, JobReference, Settlement } from '../storage/job-store';
import { storedNamesOf } from '../storage/stored-name';
import { Attempt, type AttemptNeeds } from './attempt';
import { Backlog, MAX_PREFETCH_AGE, type Delivery } from './backlog';
import type { ConnectionShare } from './connection-share';
import { Leases } from './leases';
import { OutageLog } from './outage-log';
import type { Detach } from './repeater';

export interface WorkerNeeds extends AttemptNeeds {
  readonly handlers: readonly JobHandler[];
  readonly claims: JobClaims;
  readonly lease: number;
  readonly log: Logger;
  readonly detach: Detach;
  /** Called after a commit that made a job wait again. */
  onWaiting(settlement: Settlement): void;
}

/** A request for jobs, with the backlog that made it. */
interface Planned {
  readonly backlog: Backlog;
  readonly request: ClaimRequest & { only: Delivery[] | undefined };
}

const RETRY_PAUSE = 250;
/** From this many, ends are recorded in a transaction of their own, while the next jobs are claimed and run. */
const LARGE_BATCH = 100;
/** After the wait for running jobs, the milliseconds in which their ends must be recorded. */
const HAND_BACK_TIMEOUT = 2000;

/**
 * Claims jobs and runs them. It has one exchange with the store under way at a time, which records all the
 * jobs that ended since the last one, and claims as many as there is room for.
 *
 * A crash costs every running job an attempt, and any of them may have caused it. So the worker runs one such
 * suspect at a time, and a guilty job can't take the same healthy ones down again.
 */
export class Worker {
  readonly #needs: WorkerNeeds;
  /** In the order in which they get their turn. */
  readonly #backlogs = new Set<Backlog>();
  readonly #byStoredName = new Map<string, Backlog>();
  readonly #attempts = new Map<Claim, Attempt>();
  readonly #deliveries = new Map<Claim, Delivery>();
  readonly #outages: OutageLog;
  #settlements: Settlement[] = [];
  #idleWaiters: { resolve(): void; reject(error: unknown): void }[] = [];
  /** The one suspect that this worker holds, until its end is recorded. */
  #suspect: Claim | undefined;
  #isExchanging = false;
  #state: 'open' | 'closing' | 'closed' = 'open';

  readonly leases: Leases;
  /** Rises with each job that starts or ends. */
  progress = 0;

  constructor(needs: WorkerNeeds) {
    this.#needs = needs;
    for (const handler of needs.handlers) {
      const backlog = new Backlog(handler);
      this.#backlogs.add(backlog);
      for (const name of storedNamesOf(handler.name)) this.#byStoredName.set(name, backlog);
    }
    this.#outages = new OutageLog(needs.log, 'Claiming jobs, or recording their ends,');
    this.leases = new Leases({
      ...needs,
      onLost: (claim) => this.#attempts.get(claim)?.onLeaseLost(),
    });
  }

  /** Has the worker look for ready jobs of this stored name. */
  wake(name: string): void {
    const backlog = this.#byStoredName.get(name);
    if (!backlog) return;
    backlog.readyNames.add(name);
    this.#exchangeSoon();
  }

  /** Runs one job, if it is still ready. It resolves when the worker has done with it. */
  deliver(job: JobReference): Promise<void> {
    return new Promise((done) => {
      const backlog = this.#state === 'open' && this.#byStoredName.get(job.name);
      if (!backlog) return done();
      backlog.deliveries.push({ ...job, done });
      this.#exchangeSoon();
    });
  }

  /** Resolves once no job is running and every end is recorded. It rejects if the store fails first. */
  idle(): Promise<void> {
    if (!this.#isExchanging && this.#attempts.size === 0) return Promise.resolve();
    return new Promise((resolve, reject) => this.#idleWaiters.push({ resolve, reject }));
  }

  stopClaiming(): void {
    if (this.#state !== 'open') return;
    this.#state = 'closing';
    for (const backlog of this.#backlogs.values()) {
      this.#handBack(backlog.takeAll());
      for (const delivery of backlog.deliveries.splice(0)) delivery.done();
    }
  }

  /** Waits for the running jobs. After `timeout` milliseconds it aborts them, and hands them back. */
  async close(timeout: number): Promise<void> {
    this.stopClaiming();
    const settled = (): Promise<void> =>
      this.idle().catch(() => (this.#state === 'closed' ? undefined : settled()));
    if (!(await settlesWithin(timeout, settled()))) {
      for (const attempt of this.#attempts.values()) attempt.interrupt('The app is closing.');
      await settlesWithin(HAND_BACK_TIMEOUT, settled());
    }
    this.#state = 'closed';
    void this.leases.stop();
  }

  #exchangeSoon(): void {
    if (this.#isExchanging) return;
    this.#isExchanging = true;
    void this.#needs.detach(() => this.#exchangeAll());
  }

  async #exchangeAll(): Promise<void> {
    for (;;) {
      // Jobs that end in the same turn of the event loop share a transaction.
      await nextTurn();
      const settlements = this.#settlements;
      const planned = this.#plan();
      if (this.#state === 'closed' || (settlements.length === 0 && planned.length === 0)) break;
      this.#settlements = [];
      if (settlements.length < LARGE_BATCH || planned.length === 0)
        await this.#exchange(settlements, planned);
      else await Promise.all([this.#exchange([], planned), this.#exchange(settlements, [])]);
    }
    this.#isExchanging = false;
    if (this.#attempts.size === 0) for (const waiter of this.#idleWaiters.splice(0)) waiter.resolve();
  }

  async #exchange(settlements: Settlement[], planned: Planned[]): Promise<void> {
    try {
      const requests = planned.map(({ request }) => request);
      const claims = await this.#needs.claims.exchange(settlements, requests, !this.#suspect);
      for (const settlement of settlements) this.#recorded(settlement);
      planned.forEach((each, at) => this.#accept(each, claims[at] ?? []));
    } catch (error) {
      // The ends are kept for the next try. The jobs that weren't claimed are found again by the next poll.
      this.#settlements = [...settlements, ...this.#settlements];
      for (const delivery of planned.flatMap(({ request }) => request.only ?? [])) delivery.done();
      this.#outages.failed(error);
      for (const waiter of this.#idleWaiters.splice(0)) waiter.reject(error);
      await sleep(RETRY_PAUSE);
    }
  }

  #plan(): Planned[] {
    if (this.#state !== 'open') return [];
    const planned: Planned[] = [];
    const reserved = new Map<ConnectionShare, number>();
    for (const backlog of this.#backlogs) {
      if (backlog.readyNames.size === 0 && backlog.deliveries.length === 0) continue;
      const request = backlog.request(this.#roomFor(backlog, reserved));
      if (!request) continue;
      planned.push({ backlog, request });
      for (const share of this.#sharesOf(backlog))
        reserved.set(share, (reserved.get(share) ?? 0) + request.limit);
    }
    // The names that were served go to the back, so that none keeps the connections to itself.
    for (const { backlog } of planned) {
      this.#backlogs.delete(backlog);
      this.#backlogs.add(backlog);
    }
    return planned;
  }

  #roomFor(backlog: Backlog, reserved?: Map<ConnectionShare, number>): number {
    let room = backlog.handler.settings.concurrency - backlog.running;
    for (const share of this.#sharesOf(backlog))
      room = Math.min(room, share.size - share.transactionalJobs - (reserved?.get(share) ?? 0));
    return room;
  }

  #sharesOf({ handler }: Backlog): ConnectionShare[] {
    return handler.endpoint.providers.map((provider) => this.#needs.shareOf(provider));
  }

  #accept({ backlog, request }: Planned, claims: Claim[]): void {
    this.leases.hold(claims);
    this.#suspect ??= claims.find(({ isSuspect }) => isSuspect);
    for (const delivery of request.only ?? []) {
      const claim = claims.find(({ id, version }) => id === delivery.id && version === delivery.version + 1);
      if (claim && this.#state === 'open' && !this.#deliveries.has(claim))
        this.#deliveries.set(claim, delivery);
      else delivery.done();
    }
    if (this.#state !== 'open') return this.#handBack(claims);
    backlog.accept(request, claims);
    this.#startClaimed(backlog);
    this.#handBack(backlog.takeLastAttempts());
    if (backlog.claimed.length > 0)
      backlog.handBackTimer = setTimeout(() => this.#handBack(backlog.takeAll()), MAX_PREFETCH_AGE);
  }

  #startClaimed(backlog: Backlog): void {
    while (backlog.claimed.length > 0 && this.#roomFor(backlog) > 0)
      void this.#run(backlog, backlog.claimed.shift() as Claim);
    if (backlog.claimed.length === 0) clearTimeout(backlog.handBackTimer);
  }

  async #run(backlog: Backlog, claim: Claim): Promise<void> {
    const attempt = new Attempt(claim, backlog.handler, this.#needs);
    this.#count(backlog, 1);
    this.#attempts.set(claim, attempt);
    const settlement = await attempt.run();
    this.#attempts.delete(claim);
    this.#count(backlog, -1);
    if (settlement) this.#settlements.push(settlement);
    else this.#release(claim);
    this.#deliveries.get(claim)?.done();
    this.#deliveries.delete(claim);
    this.#startClaimed(backlog);
    this.#exchangeSoon();
  }

  #count(backlog: Backlog, change: number): void {
    this.progress++;
    backlog.running += change;
    for (const share of this.#sharesOf(backlog)) share.transactionalJobs += change;
  }

  #handBack(claims: readonly Claim[]): void {
    for (const claim of claims) this.#settlements.push({ claim, state: 'ready' });
    if (claims.length > 0) this.#exchangeSoon();
  }

  #release(claim: Claim): void {
    this.leases.release(claim);
    if (claim !== this.#suspect) return;
    this.#suspect = undefined;
    // Suspects of other names are found by the next poll.
    this.wake(claim.name);
  }

  #recorded(settlement: Settlement): void {
    this.#release(settlement.claim);
    if (settlement.state === 'ready' || settlement.state === 'scheduled') this.#needs.onWaiting(settlement);
  }
}
