import { PoolBusyError } from './errors';
import { OverloadDetector } from './overload';

/** The most callers that wait for a connection of MySQL or SQLite, by default. */
export const MAX_QUEUE_LENGTH = 10_000;

/** Under overload, the milliseconds that a caller may wait, and the amount of work that is kept waiting. */
const MAX_OVERLOAD_WAIT = 1000;

/** A longer queue is searched for abandoned waiters at each sample, and not at each arrival. */
const MAX_SCAN_LENGTH = 256;

const overloaded = (): Error => new PoolBusyError('More transactions are arriving than the pool can serve.');

/** One caller that wants a connection. */
export interface Caller {
  /** Milliseconds for which it will wait. */
  readonly timeout: number;
  /** Tells whether its client has left, so that nobody would hear the answer. */
  readonly control: { readonly isAbandoned: boolean } | undefined;
}

/** A class, because V8 would soon allocate long-lived object literals in its old generation, which slows collection. */
class Waiter {
  constructor(
    readonly caller: Caller,
    readonly since: number,
    readonly admit: () => void,
    readonly refuse: (error: Error) => void,
  ) {}
}

/**
 * Decides who gets the next of a pool's connections. Callers are served in order, until the pool is
 * overloaded. Serving in order would then answer only clients that have already left, so the newest caller
 * is served first and the oldest are refused. This is adaptive LIFO, from Facebook's "Fail at Scale".
 */
export class ConnectionQueue {
  readonly #size: number;
  readonly #maxLength: number;
  readonly #now: () => number;
  #inUse = 0;
  /** The oldest first. */
  #waiters: Waiter[] = [];
  #detector: OverloadDetector | undefined;

  /** Called when a place has been given back, and nobody is waiting for it. */
  onIdle: (() => void) | undefined;

  constructor(size: number, maxLength: number, now = () => performance.now()) {
    this.#size = size;
    this.#maxLength = maxLength;
    this.#now = now;
  }

  get size(): number {
    return this.#size;
  }

  get hasRoom(): boolean {
    return this.#inUse < this.#size;
  }

  get hasWaiters(): boolean {
    return this.#waiters.length > 0;
  }

  /** Takes a place in the pool, which `leave` gives back. It returns a promise only if the caller must wait. */
  enter(caller: Caller): Promise<void> | undefined {
    if (this.hasRoom) {
      this.#inUse++;
      return undefined;
    }
    const since = this.#now();
    this.#detector ??= new OverloadDetector(since);
    const detector = this.#detector;
    detector.noteArrival();
    return new Promise((admit, refuse) => {
      if (detector.isOverloaded) this.#refuseOldest(detector, since, 1);
      if (this.#waiters.length >= this.#maxLength) this.#refuseAbandoned();
      if (this.#waiters.length < this.#maxLength)
        this.#waiters.push(new Waiter(caller, since, admit, refuse));
      else refuse(new PoolBusyError(`${this.#maxLength} transactions are already waiting for a connection.`));
    });
  }

  /** Removes a caller that has given up. It returns false if the caller wasn't waiting. */
  withdraw(caller: Caller): boolean {
    const index = this.#waiters.findIndex((waiter) => waiter.caller === caller);
    if (index < 0) return false;
    this.#waiters.splice(index, 1)[0]?.refuse(new PoolBusyError('The caller stopped waiting.'));
    this.#detector?.noteLost();
    return true;
  }

  /** Gives a place back. `wasServed` is false if its transaction never began, or was cut off by a deadline. */
  leave(wasServed: boolean): void {
    const next = this.#detector && this.#chooseNext(this.#detector, wasServed);
    if (next) return next.admit();
    this.#inUse--;
    this.#detector = undefined;
    this.onIdle?.();
  }

  /** Refuses every waiter. */
  close(error: Error): void {
    for (const waiter of this.#waiters.splice(0)) waiter.refuse(error);
  }

  #chooseNext(detector: OverloadDetector, wasServed: boolean): Waiter | undefined {
    if (wasServed) detector.noteServed();
    else detector.noteLost();
    const now = this.#now();
    const newest = this.#waiters.at(-1);
    if (newest && detector.isSampleDue(now)) {
      detector.sample(now, {
        length: this.#waiters.length,
        abandoned: this.#waiters.filter(({ caller }) => caller.control?.isAbandoned).length,
        timeLeft: newest.since + newest.caller.timeout - now,
      });
      if (detector.isTooLong || detector.isOverloaded) this.#refuseAbandoned();
    }
    if (!detector.isOverloaded) return this.#waiters.shift();
    let next = this.#waiters.pop();
    while (next?.caller.control?.isAbandoned) {
      next.refuse(overloaded());
      next = this.#waiters.pop();
    }
    this.#refuseOldest(detector, now, 0);
    return next;
  }

  #refuseAbandoned(): void {
    this.#waiters = this.#waiters.filter(({ caller, refuse }) => {
      if (!caller.control?.isAbandoned) return true;
      refuse(overloaded());
      return false;
    });
  }

  /** Shortens the queue to what the pool can soon serve, leaving room for `arriving` more. */
  #refuseOldest({ rate }: OverloadDetector, now: number, arriving: number): void {
    const maxLength = Math.max(this.#size, Math.ceil(rate * MAX_OVERLOAD_WAIT)) - arriving;
    if (this.#waiters.length > maxLength && maxLength <= MAX_SCAN_LENGTH) this.#refuseAbandoned();
    const waiters = this.#waiters;
    while (waiters[0] && (waiters.length > maxLength || now - waiters[0].since > MAX_OVERLOAD_WAIT))
      waiters.shift()?.refuse(overloaded());
  }
}
