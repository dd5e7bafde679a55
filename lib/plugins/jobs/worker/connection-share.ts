import { setMaxListeners } from 'node:events';

/** The part of a pool that is kept for requests, and for the worker's own statements. */
const RESERVED_PART = 0.3;
const MIN_RESERVED = 2;

/** The connections of one pool that jobs may hold at once. */
export class ConnectionShare {
  readonly #waiting = new Set<() => void>();
  readonly #areReadsFree: boolean;
  #held = 0;

  readonly size: number;
  /** How many running jobs have `@transaction` on the provider. No more than `size` of them are claimed. */
  transactionalJobs = 0;

  constructor(poolSize: number, areReadsFree: boolean) {
    this.#areReadsFree = areReadsFree;
    const reserved = Math.max(Math.ceil(poolSize * RESERVED_PART), MIN_RESERVED);
    this.size = poolSize === Infinity ? Infinity : Math.max(poolSize - reserved, 1);
  }

  /** Waits for a place, and gives the function that frees it. The job's timeout bounds the wait. */
  async take(readOnly: boolean, signal: AbortSignal): Promise<() => void> {
    if (readOnly && this.#areReadsFree) return () => {};
    if (this.#held < this.size) this.#held++;
    else await this.#wait(signal);
    return () => {
      const [next] = this.#waiting;
      if (next) next();
      else this.#held--;
    };
  }

  #wait(signal: AbortSignal): Promise<void> {
    return new Promise((resolve, reject) => {
      signal.throwIfAborted();
      const giveUp = (): void => {
        this.#waiting.delete(proceed);
        reject(signal.reason as Error);
      };
      const proceed = (): void => {
        this.#waiting.delete(proceed);
        signal.removeEventListener('abort', giveUp);
        resolve();
      };
      setMaxListeners(0, signal);
      signal.addEventListener('abort', giveUp, { once: true });
      this.#waiting.add(proceed);
    });
  }
}
