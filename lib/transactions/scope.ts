import type { Level } from './level';
import type { Plan } from './plan';

/** One running `@transaction` or `db.scoped`. The async call chain carries the innermost. */
export class Scope {
  isRunning = true;
  /** The savepoints that it, or a scope that joined it, is waiting on. */
  savepoints = 0;

  constructor(
    readonly level: Level,
    readonly plan: Plan,
    /** The scope that it joined. */
    readonly joined?: Scope,
  ) {}

  /** Whether its first steps were rolled back while it ran on, so that its later ones must not count. */
  get isCutOff(): boolean {
    return (this.isRunning && this.level.isUndone) || !!this.joined?.isCutOff;
  }
}
