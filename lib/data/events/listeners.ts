import type { Logger } from '../../core/logging';
import { RunningWork } from '../../core/kernel';
import { hasIsolatingOf, withValues, type ContextValues } from '../../core/unit-of-work';

export interface Listener {
  /** Names it in the log. */
  readonly label: string;
  readonly log: Logger;
  readonly isBroadcast: boolean;
  /** It hears only the events that have the tenant and the isolating values under which it was added. */
  readonly addedUnder?: ContextValues;
  call(payload: unknown): unknown;
}

/** One event. Local listeners get it only if it has `local`, and broadcast listeners only if it has `json`. */
export interface Delivery {
  readonly name: string;
  readonly local?: { readonly payload: unknown };
  /** JSON, or '' for no payload. */
  readonly json: string | undefined;
  /** The context values at the moment of `emit()`. */
  readonly values: ContextValues | undefined;
}

const mayHear = ({ addedUnder }: Listener, values: ContextValues | undefined): boolean =>
  !addedUnder || hasIsolatingOf(addedUnder, values);

/** How many events may follow from one without a pause. Listeners that emit in a circle would never stop. */
const MAX_CASCADE_LENGTH = 100_000;

/** The listeners of one app, and the calling of them. */
export class Listeners {
  readonly #log: Logger;
  readonly #byName = new Map<string, Set<Listener>>();
  readonly #broadcastCounts = new Map<string, number>();
  #cascade: Delivery[] | undefined;

  readonly running = new RunningWork();

  constructor(log: Logger) {
    this.#log = log;
  }

  has(name: string): boolean {
    return this.#byName.has(name);
  }

  hasBroadcast(name: string): boolean {
    return this.#broadcastCounts.has(name);
  }

  add(name: string, listener: Listener): void {
    this.#byName.set(name, (this.#byName.get(name) ?? new Set<Listener>()).add(listener));
    if (listener.isBroadcast) this.#countBroadcast(name, 1);
  }

  remove(name: string, listener: Listener): void {
    const listeners = this.#byName.get(name);
    if (!listeners?.delete(listener)) return;
    if (listeners.size === 0) this.#byName.delete(name);
    if (listener.isBroadcast) this.#countBroadcast(name, -1);
  }

  /** Calls the listeners. What they emit meanwhile waits its turn, so that all hear one order. */
  deliver(delivery: Delivery): void {
    if (this.#cascade) {
      if (this.#cascade.length <= MAX_CASCADE_LENGTH) this.#cascade.push(delivery);
      return;
    }
    const cascade = [delivery];
    this.#cascade = cascade;
    try {
      for (let at = 0; at < cascade.length && at < MAX_CASCADE_LENGTH; at++) {
        const next = cascade[at] as Delivery;
        withValues(next.values, () => this.#callAll(next));
      }
    } finally {
      this.#cascade = undefined;
    }
    if (cascade.length > MAX_CASCADE_LENGTH) {
      this.#log.error(
        `Event '%s' led to over ${MAX_CASCADE_LENGTH} more, and the rest were dropped. Do listeners emit in a circle?`,
        delivery.name,
      );
    }
  }

  #countBroadcast(name: string, change: number): void {
    const count = (this.#broadcastCounts.get(name) ?? 0) + change;
    if (count > 0) this.#broadcastCounts.set(name, count);
    else this.#broadcastCounts.delete(name);
  }

  #callAll({ name, local, json, values }: Delivery): void {
    const listeners = this.#byName.get(name);
    if (!listeners) return;
    for (const listener of [...listeners]) {
      if (!listeners.has(listener) || !mayHear(listener, values)) continue;
      if (!listener.isBroadcast) {
        if (local) this.#call(name, listener, local.payload);
      } else if (json !== undefined) {
        // Each gets its own copy, as it would in another replica.
        this.#call(name, listener, json === '' ? undefined : JSON.parse(json));
      }
    }
  }

  #call(name: string, listener: Listener, payload: unknown): void {
    const fail = (error: unknown): void =>
      listener.log.error("%s failed on event '%s':", listener.label, name, error);
    try {
      const result = listener.call(payload) as PromiseLike<unknown> | undefined;
      if (typeof result?.then === 'function') this.running.add(Promise.resolve(result).catch(fail));
    } catch (error) {
      fail(error);
    }
  }
}
