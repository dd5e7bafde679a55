import { ContextStorage, type Deadline } from '../../core/kernel';
import type { Scope } from './scope';

/** What the async call chain carries. A Scope is one of these itself, so a transaction allocates no other. */
export interface Position {
  readonly scope: Scope | undefined;
  readonly deadline: Deadline | undefined;
}

/** Knows which scope the caller is in, and under which deadline. One storage serves both, since each slows promises. */
export class ScopeContext extends ContextStorage<Position> {
  /** Runs work that has neither a transaction nor a deadline. */
  outside<T>(work: () => T): T {
    return this.current ? this.run(undefined, work) : work();
  }

  /** Keeps the storage on until work that was cancelled has really finished, so that it can't escape its deadline. */
  holdUntil(pending: PromiseLike<unknown>): void {
    const release = (): void => this.release();
    this.hold();
    pending.then(release, release);
  }

  /** Runs work under a deadline, which then applies to every transaction that the work begins. */
  under<Argument, Result extends void | Promise<unknown>>(
    deadline: Deadline,
    work: (argument: Argument) => Result,
    argument: Argument,
  ): Result {
    this.hold();
    try {
      const pending = this.run({ scope: this.current?.scope, deadline }, work, argument);
      if (pending) this.holdUntil(pending);
      return pending;
    } finally {
      this.release();
    }
  }
}
