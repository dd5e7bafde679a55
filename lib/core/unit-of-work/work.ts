import { AsyncResource } from 'node:async_hooks';
import { restoreValues, valuesToHandOn, type ContextValues } from './context-values';
import { storage, UnitOfWork } from './storage';

/** What one unit of work hands to another that runs later or elsewhere. It is JSON data, for storing and sending. */
export interface Carried {
  readonly values?: ContextValues;
  /** The id of the request that set the work off, for its log lines. */
  readonly requestId?: string;
}

/** One app's view of the current unit of work. Every entry point calls `begin` or `beginRequest`. */
export class Work {
  /** The async context in which the app was made, and so one that belongs to no request. */
  readonly #origin = new AsyncResource('RavelApp');

  /** The caller's unit of work in this app. Read context values with `currentValues()`, and not from here. */
  get current(): Readonly<UnitOfWork> | undefined {
    let unit = storage.current;
    while (unit && unit.app !== this) unit = unit.caller;
    return unit;
  }

  /** Whether the caller has no unit of work at all, in any app. */
  get isClean(): boolean {
    return !storage.current;
  }

  /** A copy of the caller's unit of work, to change and then pass to `run`. */
  copy(): UnitOfWork {
    const innermost = storage.current;
    if (innermost?.app === this) return new UnitOfWork(innermost);
    const unit = new UnitOfWork(this.current);
    unit.app = this;
    unit.caller = innermost;
    unit.values = innermost?.values;
    return unit;
  }

  /** Makes a unit current for the work, and for all that it starts. Asynchronous work needs a `hold` as well. */
  run<Args extends unknown[], R>(unit: UnitOfWork, work: (...args: Args) => R, ...args: Args): R {
    return storage.run(unit, work, ...args);
  }

  /** Like `run`, and holds until the work's promise, if it gives one, has settled. */
  runHeld<Argument, R extends void | Promise<unknown>>(
    unit: UnitOfWork,
    work: (argument: Argument) => R,
    argument: Argument,
  ): R {
    storage.hold();
    let pending: R | undefined;
    try {
      pending = storage.run(unit, work, argument);
      return pending;
    } finally {
      if (pending) storage.holdUntil(pending);
      storage.release();
    }
  }

  /**
   * Runs work as a new unit, which has only what is `carried`. It also leaves the async context that other
   * libraries keep, such as a trace, since that belongs to whichever work happened to cause this one.
   */
  begin<R>(work: () => R, carried?: Carried): R {
    // The work gets a resource of its own. On Node 20 and 22, what it stores would otherwise stay on the shared one.
    const resource = this.#origin.runInAsyncScope(() => new AsyncResource('RavelWork'));
    return resource.runInAsyncScope(() => storage.run(this.#restore(carried), work));
  }

  /** Like `begin`, but it keeps other libraries' context, which an instrumented server has just set for the request. */
  beginRequest<Argument, R>(work: (argument: Argument) => R, argument: Argument): R {
    return this.isClean ? work(argument) : storage.run(undefined, work, argument);
  }

  /** What the caller's unit of work hands on, for `begin`. It is `undefined` if there is nothing. */
  capture(): Carried | undefined {
    const values = valuesToHandOn(storage.current?.values);
    const requestId = this.current?.requestId;
    if (!values && !requestId) return undefined;
    return { ...(values && { values }), ...(requestId && { requestId }) };
  }

  /** Runs work so that every line which it logs, however much later, carries the id. */
  withRequestId<R>(id: string, work: () => R): R {
    const unit = this.copy();
    unit.requestId = id;
    return storage.run(unit, work);
  }

  /** Keeps units of work current across `await`, until the matching `release`. */
  hold(): void {
    storage.hold();
  }

  release(): void {
    storage.release();
  }

  /** Holds until the promise has settled. */
  holdUntil(pending: PromiseLike<unknown>): void {
    storage.holdUntil(pending);
  }

  #restore(carried: Carried | undefined): UnitOfWork | undefined {
    if (!carried?.values && !carried?.requestId) return undefined;
    const unit = new UnitOfWork();
    unit.app = this;
    unit.values = restoreValues(carried.values);
    unit.requestId = carried.requestId;
    return unit;
  }
}
