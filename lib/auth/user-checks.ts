import type { User } from '../../decorators/authenticated';
import { settlesWithin } from '../kernel';
import type { Verdict, WatchedReader } from './reader';

/** The least time from one lookup of a user to the next, in milliseconds. */
const LOOKUP_INTERVAL = 1000;
/** A lookup that hangs must not hold up that user's later checks. */
const CHECK_TIMEOUT = 10_000;

type Waiting = Map<WatchedReader, PromiseWithResolve>;

interface PromiseWithResolve {
  readonly promise: Promise<Verdict>;
  readonly resolve: (verdict: Verdict) => void;
}

export interface ChecksHost {
  /** Runs work apart from the request and the transaction of whoever asked for it. */
  detached<T>(work: () => T): T;
  onFault(error: unknown): void;
}

/** Whether a rule refused by throwing, as `ctx.throw(403)` does. */
function isRefusal(error: unknown): boolean {
  const { code, status = code } = Object(error) as { code?: unknown; status?: unknown };
  return status === 401 || status === 403 || status === 404;
}

/** Checks one user's readers in rounds. A round looks the user up once, and reads each session once. */
export class UserChecks {
  readonly #host: ChecksHost;
  #waiting: Waiting | undefined;
  /** Whether a round is due, is under way, or began less than a second ago. */
  #isBusy = false;

  /** How many readers the user has. */
  size = 0;

  constructor(host: ChecksHost) {
    this.#host = host;
  }

  /** Whether it can be dropped without the next lookup coming too soon. */
  get isIdle(): boolean {
    return this.size === 0 && !this.#isBusy;
  }

  /** Puts the reader in the next round. A round that is under way may have read its session already. */
  request(reader: WatchedReader): Promise<Verdict> {
    const waiting: Waiting = (this.#waiting ??= new Map<WatchedReader, PromiseWithResolve>());
    let entry = waiting.get(reader);
    if (!entry) {
      let resolve!: PromiseWithResolve['resolve'];
      const promise = new Promise<Verdict>((settle) => (resolve = settle));
      waiting.set(reader, (entry = { promise, resolve }));
    }
    if (!this.#isBusy) {
      this.#isBusy = true;
      // The readers that one change reaches all ask in the same turn, and so share the round.
      this.#host.detached(() => setImmediate(() => void this.#runRounds()));
    }
    return entry.promise;
  }

  /** Leaves a reader that has stopped out of the next round. */
  cancel(reader: WatchedReader): void {
    this.#waiting?.get(reader)?.resolve('unavailable');
    this.#waiting?.delete(reader);
  }

  async #runRounds(): Promise<void> {
    for (let waiting; (waiting = this.#waiting)?.size;) {
      this.#waiting = undefined;
      const pause = new Promise((resolve) => setTimeout(resolve, LOOKUP_INTERVAL).unref());
      if (!(await settlesWithin(CHECK_TIMEOUT, this.#round(waiting)))) {
        this.#host.onFault(new Error(`The check took over ${CHECK_TIMEOUT} ms.`));
        for (const { resolve } of waiting.values()) resolve('unavailable');
        waiting.clear();
      }
      await pause;
    }
    this.#waiting = undefined;
    this.#isBusy = false;
  }

  /** Takes each reader out of `waiting` as it is answered. */
  #round(waiting: Waiting): Promise<unknown> {
    const validity = new Map<string, Promise<boolean>>();
    let finding: Promise<User | undefined> | undefined;

    const judge = async ({ credential, passes }: WatchedReader): Promise<[Verdict, User?]> => {
      if (!validity.has(credential.key)) validity.set(credential.key, credential.isValid());
      const user = (await validity.get(credential.key)) && (await (finding ??= credential.findUser()));
      if (!user) return ['signed out'];
      try {
        return !passes || (await passes(user)) ? ['allowed', user] : ['forbidden'];
      } catch (error) {
        if (isRefusal(error)) return ['forbidden'];
        throw error;
      }
    };
    const fault = (error: unknown): [Verdict] => {
      this.#host.onFault(error);
      return ['unavailable'];
    };
    return Promise.all(
      Array.from(waiting, async ([reader, { resolve }]) => {
        reader.begin();
        const [verdict, user] = await judge(reader).catch(fault);
        if (waiting.delete(reader)) reader.settle(verdict, user);
        resolve(verdict);
      }),
    );
  }
}
