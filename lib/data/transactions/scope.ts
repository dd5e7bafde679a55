import type { Deadline } from '../../core/kernel';
import type { NestingLevel } from './nesting-level';
import type { TransactionPlan } from './plan';

/** One running `@transaction` or `db.scoped`. The async call chain carries the innermost. */
export class Scope {
  isRunning = true;
  /** How many savepoints this scope, or a scope that joined it, is waiting for. */
  savepoints = 0;

  constructor(
    readonly level: NestingLevel,
    readonly plan: TransactionPlan,
    readonly deadline: Deadline | undefined,
    /** The scope that it joined. */
    readonly joined?: Scope,
  ) {}

  /** Whether the transaction was rolled back while this scope was still running. Its later work must not be kept either. */
  get wasRolledBack(): boolean {
    return (this.isRunning && this.level.isUndone) || !!this.joined?.wasRolledBack;
  }
}
