import type { OutageLog } from './outage-log';

/** Runs work apart from whatever request, transaction or trace the caller is in. */
export type Detach = <T>(work: () => T) => T;

/** Work for a `Repeater` whose failure is logged, and tried again after `pause` milliseconds. */
export function retrying(
  work: () => Promise<number>,
  outages: OutageLog,
  pause: number,
): () => Promise<number> {
  return () =>
    work().catch((error: unknown) => {
      outages.failed(error);
      return pause;
    });
}

/** Runs background work again and again, never twice at once. The work says how long to wait, and never rejects. */
export class Repeater {
  readonly #work: () => Promise<number>;
  readonly #detach: Detach;
  #timer: NodeJS.Timeout | undefined;
  #dueAt = Infinity;
  #running: Promise<void> | undefined;
  #isStarted = false;

  constructor(work: () => Promise<number>, detach: Detach) {
    this.#work = work;
    this.#detach = detach;
  }

  start(delay = 0): void {
    this.#isStarted = true;
    this.runWithin(delay);
  }

  /** Brings the next run forward, unless it would come within `ms` anyway. */
  runWithin(ms: number): void {
    const dueAt = performance.now() + Math.max(ms, 0);
    if (!this.#isStarted || dueAt >= this.#dueAt) return;
    this.#dueAt = dueAt;
    if (!this.#running) this.#setTimer();
  }

  /** Resolves once a run that is under way has ended. */
  async stop(): Promise<void> {
    this.#isStarted = false;
    clearTimeout(this.#timer);
    await this.#running;
  }

  #setTimer(): void {
    clearTimeout(this.#timer);
    // A longer delay than the largest 32-bit integer would make the timer fire at once.
    const delay = Math.min(Math.max(Math.ceil(this.#dueAt - performance.now()), 0), 2 ** 31 - 1);
    const run = (): void => {
      this.#running = this.#run();
    };
    this.#timer = this.#detach(() => setTimeout(run, delay));
  }

  async #run(): Promise<void> {
    this.#dueAt = Infinity;
    const pause = await this.#work();
    this.#running = undefined;
    this.#dueAt = Math.min(this.#dueAt, performance.now() + pause);
    if (this.#isStarted && this.#dueAt < Infinity) this.#setTimer();
  }
}
