import type { Logger } from '../../core/logging';
import type { Work } from '../../core/unit-of-work';

/** The milliseconds after which a transaction that is still open is logged. */
const WARN_AFTER = 30_000;

/** An open transaction, as the log names it. */
export interface OpenTransaction {
  readonly since: number;
  /** The decorator or the call that opened it. */
  readonly caller: string;
  /** The route, message or job that it serves, where that is known. */
  readonly endpoint: string | undefined;
}

/** Logs each transaction that stays open for long, once. One timer serves them all. */
export class LongTransactions {
  readonly #log: Logger;
  readonly #work: Work;
  /** The oldest first. It is as short as the pools are, and a Set would make more garbage at every change. */
  readonly #open: OpenTransaction[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(log: Logger, work: Work) {
    this.#work = work;
    this.#log = log;
  }

  add(caller: string, endpoint: string | undefined): OpenTransaction {
    const entry = { since: performance.now(), caller, endpoint };
    this.#open.push(entry);
    this.#timer ??= this.#checkIn(WARN_AFTER);
    return entry;
  }

  remove(entry: OpenTransaction): void {
    const at = this.#open.indexOf(entry);
    if (at >= 0) this.#open.splice(at, 1);
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #checkIn(ms: number): NodeJS.Timeout {
    // The timer serves every transaction, so it must not keep the id of the request that set it.
    return this.#work.begin(() => setTimeout(() => this.#check(), ms).unref());
  }

  #check(): void {
    this.#timer = undefined;
    for (const entry of [...this.#open]) {
      const left = entry.since + WARN_AFTER - performance.now();
      if (left > 0) {
        this.#timer = this.#checkIn(Math.ceil(left));
        return;
      }
      this.#open.shift();
      this.#log.warn(
        "The transaction of %s has been open for %d s, and holds a connection. Limit it with its timeout option, @timeout or 'request timeout'.",
        entry.endpoint ? `${entry.endpoint} (${entry.caller})` : entry.caller,
        WARN_AFTER / 1000,
      );
    }
  }
}
