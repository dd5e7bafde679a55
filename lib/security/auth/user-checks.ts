import type { User } from '../../../decorators/authenticated';
import { settlesWithin, type Verdict } from '../../core/kernel';
import type { Credential } from './credential';
import type { Semaphore } from './semaphore';

/** The least time from one lookup of a user to the next, in milliseconds. */
const LOOKUP_INTERVAL = 1000;
/** A lookup that hangs must not hold up that user's later checks. */
const CHECK_TIMEOUT = 10_000;

/** An open connection, as its checks see it. */
export interface CheckedConnection {
  readonly credential: Credential;
  /** Whether the user passes the endpoint's rules. It is absent where there are none. */
  readonly passes: ((user: User) => boolean | Promise<boolean>) | undefined;
  onCheckBegin(): void;
  onCheckEnd(result: CheckResult): void;
}

/** `user` is there if the verdict is `allowed`. */
export interface CheckResult {
  readonly verdict: Verdict;
  readonly user?: User;
}

interface PendingCheck {
  readonly promise: Promise<Verdict>;
  readonly resolve: (verdict: Verdict) => void;
}

type PendingChecks = Map<CheckedConnection, PendingCheck>;

/** What the checks of all users share. */
export interface ChecksHost {
  /** Bounds how many users are checked at once. */
  readonly semaphore: Semaphore;
  onFault(error: unknown): void;
}

/** Whether a rule refused by throwing, as `ctx.throw(403)` does. */
function isRefusal(error: unknown): boolean {
  const { code, status = code } = Object(error) as { code?: unknown; status?: unknown };
  return status === 401 || status === 403 || status === 404;
}

/** One round of checks for one user. It validates each credential once, and looks the user up once. */
class Round {
  readonly #validity = new Map<string, Promise<boolean>>();
  #lookup: Promise<User | undefined> | undefined;

  async check({ credential, passes }: CheckedConnection): Promise<CheckResult> {
    if (!this.#validity.has(credential.key)) this.#validity.set(credential.key, credential.isValid());
    if (!(await this.#validity.get(credential.key))) return { verdict: 'signed out' };
    this.#lookup ??= credential.findUser();
    const user = await this.#lookup;
    if (!user) return { verdict: 'signed out' };
    try {
      const isAllowed = !passes || (await passes(user));
      return isAllowed ? { verdict: 'allowed', user } : { verdict: 'forbidden' };
    } catch (error) {
      if (isRefusal(error)) return { verdict: 'forbidden' };
      throw error;
    }
  }
}

/**
 * Checks one user's connections in rounds, at most one a second. It lives from the first request until a second
 * after its last round began, and then calls `onIdle`.
 */
export class UserChecks {
  readonly #host: ChecksHost;
  #pending: PendingChecks = new Map();

  constructor(host: ChecksHost, onIdle: () => void) {
    this.#host = host;
    // The connections that one change reaches all ask in the same turn of the event loop, and so share the round.
    setImmediate(() => void this.#runRounds(onIdle));
  }

  /** Puts the connection in the next round. A round that is under way may have read its session already. */
  request(connection: CheckedConnection): Promise<Verdict> {
    const known = this.#pending.get(connection);
    if (known) return known.promise;
    let resolve!: PendingCheck['resolve'];
    const promise = new Promise<Verdict>((settle) => (resolve = settle));
    this.#pending.set(connection, { promise, resolve });
    return promise;
  }

  /** Leaves a connection that has closed out of the next round. */
  cancel(connection: CheckedConnection): void {
    this.#pending.get(connection)?.resolve('unavailable');
    this.#pending.delete(connection);
  }

  async #runRounds(onIdle: () => void): Promise<void> {
    while (this.#pending.size > 0) {
      let pause: Promise<unknown> | undefined;
      await this.#host.semaphore.run(() => {
        pause = new Promise((resolve) => setTimeout(resolve, LOOKUP_INTERVAL).unref());
        return this.#runRound();
      });
      await pause;
    }
    onIdle();
  }

  async #runRound(): Promise<void> {
    const unanswered = this.#pending;
    this.#pending = new Map();
    const round = new Round();
    const checks = Array.from(unanswered, async ([connection, { resolve }]) => {
      connection.onCheckBegin();
      const result = await round.check(connection).catch((error: unknown): CheckResult => {
        this.#host.onFault(error);
        return { verdict: 'unavailable' };
      });
      const isInTime = unanswered.delete(connection);
      if (isInTime) connection.onCheckEnd(result);
      resolve(result.verdict);
    });
    if (await settlesWithin(CHECK_TIMEOUT, Promise.all(checks))) return;
    this.#host.onFault(new Error(`The check took over ${CHECK_TIMEOUT} ms.`));
    for (const { resolve } of unanswered.values()) resolve('unavailable');
    unanswered.clear();
  }
}
