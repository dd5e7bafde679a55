import { COMMIT_GRACE, Deadline, UnknownOutcome, type Cancellable } from './deadline';
import type { Transport } from './endpoint';
import { abort, type Invocation } from './invocation';

const DEADLINE = Symbol('deadline');

type Limited = Invocation & { [DEADLINE]?: InvocationDeadline };

/** The innermost deadline that has been put on an invocation. */
export const deadlineOf = (invocation: Invocation): InvocationDeadline | undefined =>
  (invocation as Limited)[DEADLINE];

/** What a deadline needs to know of the endpoint that it limits. */
export interface DeadlineSubject {
  readonly name: string;
  readonly transport: Pick<Transport, 'isSending' | 'sendFailure'>;
}

/** Runs the callback once every promise callback that is due has run, and before any timer or I/O. */
const afterMicrotasks = (callback: () => void): void => queueMicrotask(() => process.nextTick(callback));

/** The deadline of a request, a message or a job. When it passes, the caller is answered without the handler. */
export class InvocationDeadline extends Deadline {
  declare readonly outer: InvocationDeadline | undefined;
  /** The transaction that the endpoint's own `@transaction` opened. */
  #own: Cancellable | undefined;
  #hasCommitted = false;
  #isDue = false;
  #grace: NodeJS.Timeout | undefined;
  #resolve: ((value?: unknown) => void) | undefined;
  #reject: ((error: unknown) => void) | undefined;

  constructor(
    ms: number,
    readonly invocation: Invocation,
    readonly subject: DeadlineSubject,
  ) {
    super(ms, deadlineOf(invocation));
    (invocation as Limited)[DEADLINE] = this;
  }

  /** Whether this deadline or an outer one has passed, so that the handler may outlive its answer. */
  get hasPassed(): boolean {
    return this.#isDue || !!this.outer?.hasPassed;
  }

  /** Settles as the handler's promise does, or at the deadline if that comes first. */
  limit(pending: Promise<unknown>): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
      pending.then(
        (value) => this.#succeed(value),
        (error: unknown) => this.#fail(error),
      );
      this.start();
    });
  }

  noteOwnTransaction(transaction: Cancellable): void {
    this.#own = transaction;
    this.outer?.noteOwnTransaction(transaction);
  }

  /** The endpoint's own transaction has committed, so the answer is a success whatever is still running. */
  noteCommitted(): void {
    this.#hasCommitted = true;
    if (this.#isDue) this.#succeed();
    this.outer?.noteCommitted();
  }

  override overdue(): Error | undefined {
    return this.#hasCommitted ? undefined : super.overdue();
  }

  override cancel(reason: Error): void {
    if (this.#isDue || this.inForce !== this) return;
    this.#isDue = true;
    if (this.#hasCommitted) {
      this.#succeed();
      return abort(this.invocation, reason);
    }
    const stopWork = (): void => {
      super.cancel(reason);
      abort(this.invocation, reason);
    };
    if ((this.#own ?? this).isCommitting) {
      stopWork();
      // A transaction's own timer was set first, so one that is still committing has just been given up.
      const giveUp = (): void =>
        this.#failNow(this.#own || this.isCommitting ? new UnknownOutcome(reason) : reason);
      this.#grace = setTimeout(giveUp, COMMIT_GRACE);
    } else if (this.subject.transport.sendFailure && this.#reject) {
      // Stopping the work wakes the handler, which shares the response. So the failure is sent first.
      this.#failNow(reason, stopWork);
    } else {
      stopWork();
      this.#reject?.(reason);
    }
  }

  protected override get isLifted(): boolean {
    return !!this.subject.transport.isSending?.(this.invocation);
  }

  #succeed(value?: unknown): void {
    clearTimeout(this.#grace);
    this.end();
    this.#resolve?.(value);
  }

  #fail(error: unknown): void {
    clearTimeout(this.#grace);
    this.end();
    this.#reject?.(error);
  }

  /** Fails while the handler still runs. Middleware sees the error, but isn't waited for. */
  #failNow(error: Error, andThen?: () => void): void {
    this.#reject?.(error);
    afterMicrotasks(() => {
      try {
        this.subject.transport.sendFailure?.(this.invocation, error);
      } finally {
        andThen?.();
      }
    });
  }
}
