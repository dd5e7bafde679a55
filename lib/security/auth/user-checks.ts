import type { User } from '../../../decorators/authenticated';
import { settlesWithin } from '../../core/kernel';
import type { Verdict } from '../../core/kernel';
import type { WatchedReader } from './reader';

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
  /** Waits until few enough rounds are under way, over all users, and gives the function that ends this one's turn. */
  takeTurn(): Promise<() => void>;
}

/** Whether a rule refused by throwing, as `ctx.throw(403)` does. */
function isRefusal(error: unknown): boolean {
  const { code, status = code } = Object(error) as { code?: unknown; status?: unknown };
  return status === 401 || status === 403 || status === 404;
}

/**
 * Checks one user's readers in rounds. A round looks the user up once, and reads each session once. It lives
 * from the first request until a second after its last round began, and then calls `onIdle`.
 */
export class UserChecks {
  readonly #host: ChecksHost;
  readonly #onIdle: () => void;
  #waiting: Waiting = new Map();

  constructor(host: ChecksHost, onIdle: () => void) {
    this.#host = host;
    this.#onIdle = onIdle;
    // The readers that one change reaches all ask in the same turn, and so share the round.
    host.detached(() => setImmediate(() => void this.#runRounds()));
  }

  /** Puts the reader in the next round. A round that is under way may have read its session already. */
  request(reader: WatchedReader): Promise<Verdict> {
    let entry = this.#waiting.get(reader);
    if (!entry) {
      let resolve!: PromiseWithResolve['resolve'];
      const promise = new Promise<Verdict>((settle) => (resolve = settle));
      this.#waiting.set(reader, (entry = { promise, resolve }));
    }
    return entry.promise;
  }

  /** Leaves a reader that has stopped out of the next round. */
  cancel(reader: WatchedReader): void {
    this.#waiting.get(reader)?.resolve('unavailable');
    this.#waiting.delete(reader);
  }

  async #runRounds(): Promise<void> {
    while (this.#waiting.size > 0) {
      const endTurn = await this.#host.takeTurn();
      const waiting = this.#waiting;
      this.#waiting = new Map();
      const pause = new Promise((resolve) => setTimeout(resolve, LOOKUP_INTERVAL).unref());
      if (!(await settlesWithin(CHECK_TIMEOUT, this.#round(waiting)).finally(endTurn))) {
        this.#host.onFault(new Error(`The check took over ${CHECK_TIMEOUT} ms.`));
        for (const { resolve } of waiting.values()) resolve('unavailable');
        waiting.clear();
      }
      await pause;
    }
    this.#onIdle();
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
