import type { Entry } from './entry';
import type { Claim } from './shelf';

/** One run of a handler, which other misses are waiting for. */
export interface Flight {
  /** Gives the waiters the entry. Given none, each runs the handler itself. Only the first call counts. */
  land(entry?: Entry): void;
}

/** The misses under way in this process. */
export class Flights {
  readonly #results = new Map<string, Promise<Entry | undefined>>();

  /** The result of the flight that this miss can share, if there is one. */
  join({ id }: Claim): Promise<Entry | undefined> | undefined {
    return this.#results.get(id);
  }

  /** Starts a flight. It lands by itself after `patience` ms, so that a handler that hangs holds up no others. */
  start(claim: Claim, patience: number): Flight {
    let resolve: ((entry: Entry | undefined) => void) | undefined;
    this.#results.set(claim.id, new Promise((settle) => (resolve = settle)));
    const land = (entry?: Entry): void => {
      if (!resolve) return;
      clearTimeout(timer);
      this.#results.delete(claim.id);
      claim.release();
      resolve(entry);
      resolve = undefined;
    };
    const timer = setTimeout(land, patience).unref();
    return { land };
  }
}
