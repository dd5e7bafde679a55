/** The least time, in milliseconds, over which throughput is measured. */
const SAMPLE_TIME = 500;

/** What the detector needs to know of the queue when it takes a sample. */
export interface QueueState {
  readonly length: number;
  /** How many of the waiters have lost their client. */
  readonly abandoned: number;
  /** Milliseconds until the newest waiter times out. */
  readonly timeLeft: number;
}

/**
 * Tells overload from a burst, for one period in which a pool has no free connection.
 *
 * CoDel calls a queue bad once it has stood for an interval. That alone would refuse most of a burst that
 * the pool could serve in time. So here work must also keep arriving faster than it is served, and the
 * queue must be doing harm: it can't drain before its waiters time out, or many are already giving up.
 */
export class OverloadDetector {
  #sampledAt: number;
  /** Arrivals less completed transactions. Unlike the queue's length, it grows when waiters give up. */
  #backlog = 0;
  #leastBacklog = Infinity;
  #served = 0;
  #lost = 0;
  #previousRate = 0;

  /** Completed transactions per millisecond. */
  rate = 0;
  /** Whether some of the waiters would time out, if all were served in order. */
  isTooLong = false;
  /** Once true it stays true. The pool drops the detector when it next has a free connection. */
  isOverloaded = false;

  constructor(now: number) {
    this.#sampledAt = now;
  }

  noteArrival(): void {
    this.#backlog++;
  }

  noteServed(): void {
    this.#backlog--;
    this.#served++;
  }

  /** A caller gave up, while it waited or after it was given a connection. */
  noteLost(): void {
    this.#lost++;
  }

  isSampleDue(now: number): boolean {
    return now - this.#sampledAt >= SAMPLE_TIME;
  }

  /** Called only as a connection comes back, so that a pool that has stalled is not taken for a slow one. */
  sample(now: number, { length, abandoned, timeLeft }: QueueState): void {
    const latestRate = this.#served / (now - this.#sampledAt);
    // The better of two samples, so that one pause of the database doesn't count as its speed.
    this.rate = Math.max(latestRate, this.#previousRate);
    const isFirst = this.#leastBacklog === Infinity;
    this.isTooLong = !isFirst && length > this.rate * timeLeft;
    const isGrowing = this.#backlog > this.#leastBacklog;
    const givingUp = this.#lost + abandoned;
    const isLosingCallers = givingUp > 2 && givingUp * 2 > this.#served;
    this.isOverloaded ||= isGrowing && (this.isTooLong || isLosingCallers);

    this.#leastBacklog = Math.min(this.#leastBacklog, this.#backlog);
    this.#previousRate = latestRate;
    this.#sampledAt = now;
    this.#served = 0;
    this.#lost = 0;
  }
}
