import type Koa from 'koa';

/** The app's events, in the order they come, with what their listeners get. */
export interface AppEvents {
  'pre init': [];
  'pre load parameters': [];
  'post load parameters': [];
  'post config koa': [koa: Koa];
  'post module init': [];
  'pre routes init': [koa: Koa];
  'post init': [];
  'pre listen': [];
  'post listen': [];
  end: [];
}

/** A listener of one of the app's events, or of one that the app's own code emits. */
export type AppListener<Name extends string> = (
  ...args: Name extends keyof AppEvents ? AppEvents[Name] : never[]
) => unknown;

type Listener = (...args: never[]) => unknown;

/** An emitter that waits for each listener in turn. */
export class AwaitedEmitter {
  #subscriptions: { name: string; listener: Listener; once: boolean }[] = [];

  add(name: string, listener: Listener, once: boolean): void {
    this.#subscriptions.push({ name, listener, once });
  }

  remove(name: string, listener: Listener): void {
    this.#subscriptions = this.#subscriptions.filter(
      (each) => each.name !== name || each.listener !== listener,
    );
  }

  /** Removes the listeners of one event, or with no name those of all. */
  removeAll(name?: string): void {
    this.#subscriptions = this.#subscriptions.filter((each) => name !== undefined && each.name !== name);
  }

  listeners(name: string): Listener[] {
    return this.#subscriptions.filter((each) => each.name === name).map(({ listener }) => listener);
  }

  /** The events that have listeners. */
  names(): string[] {
    return [...new Set(this.#subscriptions.map(({ name }) => name))];
  }

  /** Rejects with the first failure, unless `onError` takes it and lets the rest run. */
  async emit(name: string, args: unknown[] = [], onError?: (error: unknown) => void): Promise<void> {
    const due = this.#subscriptions.filter((each) => each.name === name);
    this.#subscriptions = this.#subscriptions.filter((each) => each.name !== name || !each.once);
    for (const { listener } of due) {
      try {
        const result = listener(...(args as never[]));
        // Listeners that aren't async run at once, as they would on an EventEmitter.
        if (result) await (result as Promise<unknown>);
      } catch (error) {
        if (!onError) throw error;
        onError(error);
      }
    }
  }
}
