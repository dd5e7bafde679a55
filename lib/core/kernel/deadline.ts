import { ApplicationError } from '../errors';
import { Alarm } from './alarm';

/** The milliseconds that a COMMIT which is already on its way may take after a deadline. */
export const COMMIT_GRACE = 5000;

/** The answer when a COMMIT has used up its extra time. The database may have applied it. */
export class UnknownOutcome extends ApplicationError.Unavailable {
  constructor(cause: unknown) {
    super('The database did not confirm the commit in time, so it may or may not have been applied.', {
      cause,
    });
  }
}

/** Work that a deadline stops: a transaction, or a deadline that is nested in it. */
export interface Cancellable {
  /** Whether it has sent a COMMIT that has not been answered. */
  readonly isCommitting: boolean;
  /** Whether it is still waiting for a connection. */
  readonly isConnecting?: boolean;
  cancel(reason: Error): void;
}

/** A time limit, and the work that it cancels. When it passes, so do the deadlines nested in it. */
export class Deadline implements Cancellable {
  readonly #ms: number;
  #dueAt: number;
  readonly #members: Cancellable[] = [];
  #alarm: Alarm | undefined;
  #isEnded = false;

  /** Why the work was cancelled, once it has been. */
  reason: Error | undefined;

  /** With `ms` at 0 there is no time limit, and only `cancel` or the outer deadline stops the work. */
  constructor(
    ms: number,
    readonly outer: Deadline | undefined,
  ) {
    this.#ms = ms;
    this.#dueAt = ms > 0 ? performance.now() + ms : Infinity;
  }

  /** The nearest deadline that still applies. Work that is left running after a timely answer has none. */
  get inForce(): Deadline | undefined {
    return this.#isEnded ? this.outer?.inForce : this;
  }

  get isCommitting(): boolean {
    return this.#members.some((member) => member.isCommitting);
  }

  get isConnecting(): boolean {
    return this.#members.some((member) => member.isConnecting);
  }

  /** Counts time that was spent before the deadline was made. Call it before `start`. */
  deduct(ms: number): void {
    this.#dueAt -= ms;
  }

  /** Sets the alarm. It is not needed for work that has finished without waiting for anything. */
  start(): void {
    if (this.#isEnded || this.reason) return;
    const outer = this.outer?.inForce;
    if (outer?.reason) return this.cancel(outer.reason);
    outer?.add(this);
    if (this.#ms > 0) this.#alarm = new Alarm(this.#ms, this.#dueAt, this);
  }

  /** The work has finished. If that was in time, the deadline no longer applies to anything. */
  end(): void {
    this.#alarm?.clear();
    this.outer?.inForce?.remove(this);
    if (!this.reason) this.#isEnded = true;
  }

  add(member: Cancellable): void {
    this.#members.push(member);
  }

  remove(member: Cancellable): void {
    const index = this.#members.lastIndexOf(member);
    if (index >= 0) this.#members.splice(index, 1);
  }

  /** The error for work that would go on too late. It reads the clock, since synchronous work holds timers up. */
  overdue(): Error | undefined {
    if (this.reason) return this.reason;
    const isLate = !this.#isEnded && performance.now() > this.#dueAt && !this.isLifted;
    return isLate ? this.#timeoutError() : this.outer?.overdue();
  }

  /** The time is up. */
  expire(): void {
    if (!this.isLifted) this.cancel(this.#timeoutError());
  }

  cancel(reason: Error): void {
    if (this.#isEnded || this.reason) return;
    this.reason = reason;
    this.#alarm?.clear();
    for (const member of [...this.#members]) member.cancel(reason);
  }

  /** Whether the time limit has stopped applying, although the work goes on. */
  protected get isLifted(): boolean {
    return false;
  }

  #timeoutError(): Error {
    const error = new ApplicationError.Unavailable(
      `The work did not finish within its deadline of ${this.#ms} ms.`,
    );
    // Work that never got its connection was refused for want of capacity, and is answered like any such work.
    if (this.isConnecting) error.headers = { 'Retry-After': '1' };
    return error;
  }
}
