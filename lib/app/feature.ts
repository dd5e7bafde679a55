import type { Part } from '../container/part';
import type { Faults } from '../errors/faults';

/** Something whose being down makes the app not ready. `check` rejects while it is. */
export interface Probe {
  readonly name: string;
  check(): Promise<unknown>;
}

/**
 * What the app asks of each feature, in this order. A feature registers its parameters when it is
 * constructed, and loads its libraries only once an app turns out to need them.
 */
export interface Feature {
  /** In `init()`, with the parameters loaded and no class constructed. It opens no connection. */
  prepare?(faults: Faults): void | Promise<void>;
  /** In `init()`, right after a class is constructed and before any that depends on it. */
  adopt?(part: Part): void;
  /** In `init()`, with every class constructed, before the routes are composed. It opens no connection. */
  wire?(faults: Faults): void | Promise<void>;
  /** In `listen()`, before `@prelisten`. */
  start?(): void | Promise<void>;
  /** In `close()`, after the last request and before `@postclose`: waits for work still running. */
  drain?(): void | Promise<void>;
  /** Last in `close()`, in reverse order. It is called whether or not the feature was started. */
  stop?(): void | Promise<void>;
  probes?(): Probe[];
}
