import type { CachedResponse } from './cached-response';
import type { Claim } from './storage';

/** One run of a handler, whose response other misses are waiting for. */
export interface SharedRun {
  /** Gives the waiters the response. Given none, each runs the handler itself. Only the first call counts. */
  finish(response?: CachedResponse): void;
}

/** Lets the concurrent misses of this process share one run of their handler. */
export class SingleFlight {
  readonly #results = new Map<string, Promise<CachedResponse | undefined>>();

  /** The result of the run that this miss can share, if there is one. */
  join({ id }: Claim): Promise<CachedResponse | undefined> | undefined {
    return this.#results.get(id);
  }

  /** Starts a run. It finishes by itself after `timeout` ms, so that a handler that hangs holds up no others. */
  start(claim: Claim, timeout: number): SharedRun {
    let resolve: ((response: CachedResponse | undefined) => void) | undefined;
    this.#results.set(
      claim.id,
      new Promise((settle) => {
        resolve = settle;
      }),
    );
    const finish = (response?: CachedResponse): void => {
      if (!resolve) return;
      clearTimeout(timer);
      this.#results.delete(claim.id);
      claim.release();
      resolve(response);
      resolve = undefined;
    };
    const timer = setTimeout(finish, timeout).unref();
    return { finish };
  }
}
