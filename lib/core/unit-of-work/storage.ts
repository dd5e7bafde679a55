import { AsyncLocalStorage } from 'node:async_hooks';
import type { ContextValues } from './context-values';

/**
 * What the async call chain carries. It is never changed once it is current: inner work runs with a copy.
 * The features that own `invocation`, `scope` and `deadline` know their types, and this folder doesn't.
 */
export class UnitOfWork {
  /** The values of `defineContext`. They are the same for every app, since a context belongs to none. */
  values: ContextValues | undefined;
  /** The app that the members below belong to. */
  app: object | undefined;
  /** The unit of another app that called into this one. Two apps never see each other's transaction. */
  caller: UnitOfWork | undefined;
  requestId: string | undefined;
  invocation: object | undefined;
  /** The innermost `@transaction` or `db.scoped()`. */
  scope: object | undefined;
  deadline: object | undefined;
  /** The database provider whose `prelisten` is running. */
  startingProvider: object | undefined;

  constructor(original?: UnitOfWork) {
    if (!original) return;
    this.values = original.values;
    this.app = original.app;
    this.caller = original.caller;
    this.requestId = original.requestId;
    this.invocation = original.invocation;
    this.scope = original.scope;
    this.deadline = original.deadline;
    this.startingProvider = original.startingProvider;
  }
}

/** The milliseconds that the storage stays on after its last holder, so that a busy app doesn't keep switching it. */
const IDLE_DELAY = 10;

/**
 * On Node 20 and 22 an enabled `AsyncLocalStorage` slows every promise of the process. So this one is turned
 * off while nobody holds it, and work that was left running then finds no unit of work.
 */
class Storage {
  readonly #storage = new AsyncLocalStorage<UnitOfWork | undefined>();
  #holders = 0;
  #isAlwaysOn = false;
  #idleTimer: NodeJS.Timeout | undefined;

  get current(): UnitOfWork | undefined {
    return this.#storage.getStore();
  }

  run<Args extends unknown[], R>(unit: UnitOfWork | undefined, work: (...args: Args) => R, ...args: Args): R {
    // Context values and a request id must reach callbacks that nobody waits for, so nothing can release them.
    if (unit?.values || unit?.requestId) this.#isAlwaysOn = true;
    return this.#storage.run(unit, work, ...args);
  }

  /** Keeps the storage on until the matching `release`. */
  hold(): void {
    this.#holders++;
  }

  /** Keeps the storage on until the promise has settled. Once it is on for good, that takes no further promise. */
  holdUntil(pending: PromiseLike<unknown>): void {
    if (this.#isAlwaysOn) return;
    this.hold();
    const release = (): void => this.release();
    pending.then(release, release);
  }

  release(): void {
    this.#holders--;
    if (this.#holders > 0 || this.#isAlwaysOn) return;
    if (this.#idleTimer) this.#idleTimer.refresh();
    else this.#idleTimer = setTimeout(() => this.#disableIfIdle(), IDLE_DELAY).unref();
  }

  #disableIfIdle(): void {
    this.#idleTimer = undefined;
    if (this.#holders === 0 && !this.#isAlwaysOn) this.#storage.disable();
  }
}

/** The key is registered, so that a context from a plugin's own copy of the package follows the app's work too. */
const STORAGE = Symbol.for('ravel.unit-of-work.v1');
const shared = globalThis as { [STORAGE]?: Storage };
if (!shared[STORAGE]) Object.defineProperty(shared, STORAGE, { value: new Storage() });

export const storage = shared[STORAGE] as Storage;
