/** How long a scope waits for others to finish with a connection that they share. */
export const WAIT_TIMEOUT = 30_000;

/** Holds callers until their condition is met. The earliest caller is tried first. */
export class WaitQueue {
  readonly #waiting = new Set<() => void>();

  /** Resolves once `take` has returned true. It is tried now, and on each `wake`. */
  wait(take: () => boolean, onTimeout: () => Error): Promise<void> {
    if (take()) return Promise.resolve();
    return new Promise((resolve, reject) => {
      const attempt = (): void => {
        if (!take()) return;
        this.#waiting.delete(attempt);
        clearTimeout(timer);
        resolve();
      };
      const timer = setTimeout(() => {
        this.#waiting.delete(attempt);
        reject(onTimeout());
      }, WAIT_TIMEOUT);
      this.#waiting.add(attempt);
    });
  }

  wake(): void {
    for (const attempt of this.#waiting) attempt();
  }
}
