export const ignore = (): void => {};

export const DONE: Promise<void> = Promise.resolve();

/** Settles as the work does, unless the time runs out first. `what` begins the error's message. */
export function within<T>(milliseconds: number, work: Promise<T>, what: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const giveUp = (): void => reject(new Error(`${what} took more than ${milliseconds} ms.`));
    const timer = setTimeout(giveUp, milliseconds);
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Runs synchronous work, and gives its outcome as a promise. */
export const promiseTry = <T>(work: () => T): Promise<T> => new Promise((resolve) => resolve(work()));
