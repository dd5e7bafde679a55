import type { Context } from '../../../decorators/context';
import type { Dependency } from '../../../decorators/inject';
import type { Class } from '../../../decorators/metadata';
import type { Gauge } from '../../core/kernel';
import type { Ravel } from '../ravel';
import type { PluginDecorator } from './define-decorator';
import type { Captured, DecoratedMethod, Endpoint, EndpointOptions } from './endpoint';
import type { TableDefinition, Tables } from './tables';
import type { Transaction } from './transaction';

/** The app's phases, in order, with the listener that each takes. All but `work` and `closing` are awaited. */
export interface Phases {
  /** In `init()`, once every class is constructed. `ravel check` runs it too, so it must open no connection. */
  wire: () => unknown;
  /** In `listen()`, before `@prelisten`, with the databases started. */
  start: () => unknown;
  /** At the end of `listen()`: the time to begin background work. */
  work: () => void;
  /** `close()` has been called, and `@preclose` is about to run. */
  closing: () => void;
  /** Lets the work under way finish, and cuts it off after `timeout` milliseconds. */
  finish: (timeout: number) => unknown;
  /** Waits for what other work left running. It comes both before and after `@postclose`. */
  drain: () => unknown;
  /** Closes connections. The databases and the store are still open. */
  stop: () => unknown;
}

/** Messages among the replicas that share a Redis. Each is delivered at most once, and to the sender too. */
export interface Replicas {
  /** It rejects with a 503 within two seconds while Redis is down. */
  publish(channel: string, message: string): Promise<void>;
  /** Gives the function that unsubscribes. */
  subscribe(channel: string, listener: (message: string) => void): () => void;
}

/** What a plugin is given of one app. Two plugins that use one of its hooks never replace each other. */
export interface Host {
  /** The app, for its public members: `log`, `db`, `resolve()` and the rest. */
  readonly app: Ravel;
  /** Why the app runs: to `serve`, to `work` with no port open, or for a `test`, which expects no background work. */
  readonly purpose: 'serve' | 'work' | 'test';

  /** A parameter's value. If the app has taken the name for its own use, this is the plugin's default. */
  parameter<T = unknown>(name: string): T;
  /** Reads a parameter that holds a Redis URL or options into ioredis's options. A Cluster's nodes are under `cluster`. */
  redisOptions(parameter: string): Record<string, unknown>;
  /** Makes a value injectable. Call it in `setup`. */
  provide<T>(dependency: Dependency<T>, value: NoInfer<T>): void;
  /** Registers Routes or a Resource, to which `app.decorateRoutes()` applies too. Call it in `setup`. */
  routes(Class: Class): void;
  /** Fails `init()` for a subclass of `Class` with no `@authorize` or `@allowAnonymous` of its own. `shows` says what is at stake. */
  requireGuard(Class: Class, shows: string): void;
  /** Throws a 403 for a form that another site sent, even where the request has no session cookie. */
  refuseCrossSite(ctx: Context): void;

  /** Takes part in a phase that has yet to begin. */
  on<Phase extends keyof Phases>(phase: Phase, listener: Phases[Phase]): void;
  /** In `setup` or `wire`: fails `init()` with this error, which is reported along with every other fault. */
  fault(error: unknown): void;

  /** From `wire` on: the methods of the app's Modules that have the decorator. */
  methods<Value>(decorator: PluginDecorator<never, Value>): DecoratedMethod<Value>[];
  /** In `wire`: composes a method's steps, so that it can be run as a unit of work. */
  endpoint(method: DecoratedMethod<unknown>, options: EndpointOptions): Promise<Endpoint>;
  /** What the caller's unit of work hands on, for `endpoint.run()`. It is `undefined` if there is nothing. */
  capture(): Captured | undefined;
  /** 32 hex digits that stand for the caller's isolating context values, to put in a key. It is empty with none. */
  isolationKey(): string;
  /** Runs housekeeping, such as a poll, with no transaction, context or trace, whichever work set it off. With `context`, it has those values and that request id. */
  detach<T>(work: () => T, context?: Captured): T;

  /** The caller's transaction, or `undefined` outside one. */
  readonly transaction: Transaction | undefined;
  /** Calls the listener first in every transaction of the app, again on a retry, and waits for it. A throw rolls back. */
  onBegin(listener: (transaction: Transaction) => unknown): void;
  /** Calls the listener in `events.emit()`, and so inside the emitter's transaction. A throw reaches the emitter. */
  onEmit(event: string, listener: (payload: unknown) => void): void;
  /**
   * In `wire`: tables that are made and upgraded at start and by `ravel migrate up`. They are in the SQL database
   * that the `parameter` names, or else in the app's only one. In an app with none, this gives `undefined`.
   */
  tables<Schema>(definitions: readonly TableDefinition[], parameter: string): Tables<Schema> | undefined;
  /** How many transactions that write can be open at once on a provider. It is `Infinity` if that isn't known. */
  poolSize(provider: string): number;
  /** It is `undefined` in an app with no Redis, which has one replica. */
  readonly replicas: Replicas | undefined;

  /** Adds a check to `/health/ready`, which rejects while the named service is down. */
  probe(name: string, check: () => Promise<unknown>): void;
  /** In `setup` or `wire`: adds a gauge to the app's telemetry. */
  gauge(gauge: Gauge): void;
  /** Gives `app.describe()` a section under the plugin's name, unless `section` returns `undefined`. */
  describe(section: () => unknown): void;
}
