import { AsyncLocalStorage } from 'node:async_hooks';
import type { Scope } from './scope';

/** How long it stays on after the last scope, so that a busy app isn't for ever switching. */
const LINGER = 10;

/**
 * Carries the innermost scope along the async call chain. On Node 20 and 22 that slows every promise of
 * the process, so it is off while no scope is running. Left-over work then finds none, as it should.
 */
export class ScopeStorage {
  readonly #storage = new AsyncLocalStorage<Scope | undefined>();
  #holders = 0;
  #linger: NodeJS.Timeout | undefined;

  get scope(): Scope | undefined {
    return this.#storage.getStore();
  }

  run<Args extends unknown[], T>(scope: Scope | undefined, work: (...args: Args) => T, ...args: Args): T {
    return this.#storage.run(scope, work, ...args);
  }

  /** Keeps it on until the matching `release`. */
  hold(): void {
    this.#holders++;
  }

  release(): void {
    if (--this.#holders > 0) return;
    if (this.#linger) this.#linger.refresh();
    else this.#linger = setTimeout(() => this.#rest(), LINGER).unref();
  }

  #rest(): void {
    this.#linger = undefined;
    if (this.#holders === 0) this.#storage.disable();
  }
}
