import type { Logger } from 'ravel';

const REPEAT_AFTER = 60_000;

/** Logs the failures of work that is tried again and again, at most once a minute. */
export class OutageLog {
  readonly #log: Logger;
  readonly #what: string;
  #loggedAt = -Infinity;

  constructor(log: Logger, what: string) {
    this.#log = log;
    this.#what = what;
  }

  failed(error: unknown): void {
    if (performance.now() - this.#loggedAt < REPEAT_AFTER) return;
    this.#loggedAt = performance.now();
    this.#log.warn('%s failed, and will be tried again:', this.#what, error);
  }
}
