import type { Dependency } from '../../../decorators/inject';
import type { ParameterDefinition } from '../config';
import type { Part } from '../container';
import type { Faults } from '../errors';
import type { App } from './app';
import type { AppDescription } from './description';
import type { Gauge } from './diagnostics';
import type { Endpoint } from './endpoint';
import type { Layer } from './layer';
import type { OperationFacts } from './operation-facts';
import type { AnyStep } from './step';

/** A service that the app needs in order to be ready. `check` rejects while the service is down. */
export interface Probe {
  readonly name: string;
  check(): Promise<unknown>;
}

/**
 * A part of the framework. A feature declares what it adds, and the app calls the phases that it has.
 *
 * Its constructor takes what it needs by name, such as `{ parameters, store }`, and does no work. It loads
 * its libraries only once an app turns out to use it.
 */
export interface Feature {
  /** Names the feature in the log. The default is the name of its class. */
  readonly label?: string;
  /** Registered when the feature is added. */
  readonly parameters?: Readonly<Record<string, ParameterDefinition>>;
  /** Members that every Module, Routes and Resource has, such as `this.db`. A getter stays lazy. */
  readonly services?: object;
  /** Values for `@inject`, by class or token. */
  readonly provides?: readonly (readonly [key: Dependency, value: unknown])[];
  /** Wrappers for the handlers of routes, messages and jobs. A function is asked once for each endpoint. */
  readonly steps?: readonly AnyStep[] | ((endpoint: Endpoint) => readonly AnyStep[]);
  /** Wrappers for every HTTP request, whichever route it turns out to have. */
  readonly layers?: readonly Layer[];

  /** What the feature adds to a route's OpenAPI operation. `method` is in lower case. */
  operationFacts?(endpoint: Endpoint, method: string): OperationFacts | undefined;
  /** What the readiness check asks. */
  probes?(): Probe[];
  /** What telemetry measures. */
  gauges?(): Gauge[];
  /** What the feature adds to `app.describe()`. */
  describe?(): Partial<AppDescription>;
  /** Makes the feature's own tables on the named provider, for `ravel migrate up`. Gives the names of the new ones. */
  createTables?(provider: string | undefined): Promise<string[]>;

  // The phases of init(), in order. None of them opens a connection, since `ravel check` runs them too.

  /** The parameters are loaded, and no class is constructed yet. */
  prepare?(faults: Faults): void | Promise<void>;
  /** A class has just been constructed, and none that depends on it has been. */
  adopt?(part: Part): void;
  /** Every class is constructed. The routes are composed next. */
  wire?(faults: Faults): void | Promise<void>;

  // The phases that follow.

  /** `init()` has succeeded. From here on the app may be served without `listen()`, as supertest does. */
  ready?(): void;
  /** In `listen()`, before `@prelisten`: opens connections. */
  start?(): void | Promise<void>;
  /** At the end of `listen()`: begins work that the app takes on by itself, such as intervals and jobs. */
  beginWork?(): void;

  // The phases of close(), in order. Each is called whether or not the feature was started.

  /** `close()` has been called, and `@preclose` is about to run. */
  beginClosing?(): void;
  /**
   * Takes no more work, and lets the work under way finish. After `timeout` milliseconds it cuts that work
   * off. All features do this at the same time.
   */
  stopWork?(timeout: number): void | Promise<void>;
  /** Waits for what the last requests left running. Features are asked in reverse order. */
  drain?(): void | Promise<void>;
  /** After `@postclose`, while the databases are still open: finishes whatever those hooks set off. */
  flush?(): void | Promise<void>;
  /** Closes connections. Features are asked in reverse order. */
  stop?(): void | Promise<void>;
}

/** A feature of a separate entry point, such as `ravel/jobs`. An app makes it once, when a class needs it. */
export interface Extension<F extends Feature = Feature> {
  /** A plugin's name. */
  readonly name?: string;
  create(app: App): F;
}

/**
 * The key under which a base class, an injectable class or a decorator's annotation names its `Extension`s.
 * An app adds that feature as soon as it loads a class that extends, injects or uses one of them.
 */
export const EXTENSION = Symbol.for('ravel.extension');

export const extensionsOf = (holder: unknown): Extension[] =>
  [(holder as { [EXTENSION]?: Extension | Extension[] } | null | undefined)?.[EXTENSION] ?? []].flat();
