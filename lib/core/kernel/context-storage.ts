import { AsyncLocalStorage } from 'node:async_hooks';

/** How many milliseconds it stays on after its last holder, so that a busy app doesn't keep switching it. */
const LINGER = 10;

/**
 * Carries a value along the async call chain. On Node 20 and 22 an enabled `AsyncLocalStorage` slows every
 * promise of the process, so this one is turned off while nobody holds it. Work that was left running then
 * finds no value.
 */
export class ContextStorage<T> {
  readonly #storage = new AsyncLocalStorage<T | undefined>();
  #holders = 0;
  #linger: NodeJS.Timeout | undefined;

  get current(): T | undefined {
    return this.#storage.getStore();
  }

  run<Args extends unknown[], R>(value: T | undefined, work: (...args: Args) => R, ...args: Args): R {
    return this.#storage.run(value, work, ...args);
  }

  /** Keeps the storage on until the matching `release`. */
  hold(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders > 0) return;
    if (this.#linger) this.#linger.refresh();
    else this.#linger = setTimeout(() => this.#disableIfIdle(), LINGER).unref();
  }

  #disableIfIdle(): void {
    this.#linger = undefined;
    if (this.#holders === 0) this.#storage.disable();
  }
}
