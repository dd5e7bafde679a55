import type { Logger } from '../../core/logging';

/** The milliseconds after which a transaction that is still open is logged. */
const LONG = 30_000;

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
  /** The oldest first. It is as short as the pools are, and a Set would make more garbage at every change. */
  readonly #open: OpenTransaction[] = [];
  #timer: NodeJS.Timeout | undefined;

  constructor(log: Logger) {
    this.#log = log;
  }

  add(caller: string, endpoint: string | undefined): OpenTransaction {
    const entry = { since: performance.now(), caller, endpoint };
    this.#open.push(entry);
    this.#timer ??= this.#checkIn(LONG);
    return entry;
  }

  remove(entry: OpenTransaction): void {
    const at = this.#open.indexOf(entry);
    if (at < 0) return;
    // Unlike `splice`, this allocates nothing.
    for (let next = at + 1; next < this.#open.length; next++)
      this.#open[next - 1] = this.#open[next] as OpenTransaction;
    this.#open.pop();
  }

  stop(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #checkIn(ms: number): NodeJS.Timeout {
    return setTimeout(() => this.#check(), ms).unref();
  }

  #check(): void {
    this.#timer = undefined;
    for (let entry; (entry = this.#open[0]);) {
      const left = entry.since + LONG - performance.now();
      if (left > 0) return void (this.#timer = this.#checkIn(Math.ceil(left)));
      this.#open.shift();
      this.#log.warn(
        "The transaction of %s has been open for %d s, and holds a connection. Limit it with its timeout option, @timeout or 'request timeout'.",
        entry.endpoint ? `${entry.endpoint} (${entry.caller})` : entry.caller,
        LONG / 1000,
      );
    }
  }
}
