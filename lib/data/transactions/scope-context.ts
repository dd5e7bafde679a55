import type { Deadline } from '../../core/kernel';
import type { Work } from '../../core/unit-of-work';
import type { Scope } from './scope';

/** Reads and sets the transaction and the deadline of the current unit of work. */
export class ScopeContext {
  constructor(readonly work: Work) {}

  get scope(): Scope | undefined {
    return this.work.current?.scope as Scope | undefined;
  }

  get deadline(): Deadline | undefined {
    return this.work.current?.deadline as Deadline | undefined;
  }

  /** Runs work in a scope, and under that scope's deadline. */
  run<Argument, Result>(scope: Scope, work: (argument: Argument) => Result, argument: Argument): Result {
    const unit = this.work.copy();
    unit.scope = scope;
    unit.deadline = scope.deadline;
    return this.work.run(unit, work, argument);
  }

  /** Runs work with neither a transaction nor a deadline. It keeps the context values and the request id. */
  outside<T>(work: () => T): T {
    const { current } = this.work;
    if (!current?.scope && !current?.deadline) return work();
    const unit = this.work.copy();
    unit.scope = undefined;
    unit.deadline = undefined;
    return this.work.run(unit, work);
  }

  /** Runs work under a deadline, which then applies to every transaction that the work begins. */
  under<Argument, Result extends void | Promise<unknown>>(
    deadline: Deadline,
    work: (argument: Argument) => Result,
    argument: Argument,
  ): Result {
    const unit = this.work.copy();
    unit.deadline = deadline;
    return this.work.runHeld(unit, work, argument);
  }
}
