import type { Server } from 'node:http';
import path from 'node:path';
import type { Context } from '../../decorators/context';
import type { Dependency } from '../../decorators/inject';
import type { Class } from '../../decorators/metadata';
import { UsageError } from '../../decorators/usage-error';
import type { AuthenticationProvider } from '../security/auth';
import { assemble, type Internals } from './built-ins';
import type { ParameterOptions, ParameterSource } from '../core/config';
import { isDependency, keyOf, reflect, type Reflection, type Role } from '../core/container';
import { ApplicationError, RavelError } from '../core/errors';
import type { Problem, RequestHandler } from '../http/server';
import { describeClasses, INTERNALS, type AppDescription, type AppListener } from '../core/kernel';
import type { AppLog } from '../core/logging';
import type { OpenApiDocument, OpenApiInfo } from '../http/openapi';
import type { KeyValueStore } from '../data/store';
import type { ClassicDatabase, DatabaseProvider } from '../data/transactions';

/** What `init()` returns: a promise of the app, which can also go straight on to `listen()`. */
export type Initialising<App> = Promise<App> & { listen(): Promise<App> };

// This gives the kernel's `App` the members of `Ravel`. See that interface for why.
declare module '../core/kernel/app' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface App extends Ravel {}
}

const badArgument = (message: string): UsageError => new UsageError('RAVEL_BAD_ARGUMENT', message);

/** An app: register its parts, then `init()` and `listen()`. */
export class Ravel {
  /** The base class of errors that set a response's status. */
  static readonly Error = RavelError;

  readonly #internals: Internals;
  readonly #initPromises: Promise<unknown>[] = [];

  /** The folder given as `root`, or else the working directory. */
  readonly cwd: string;
  /** The errors that set a response's status, such as `NotFound`. */
  readonly ApplicationError = ApplicationError;

  /** `root` pins the folder that relative paths and the search for `.ravelrc.json` start from. */
  constructor(options: { root?: string } = {}) {
    if (options.root !== undefined && typeof options.root !== 'string') {
      throw badArgument('The root option is the path of a folder, such as __dirname or import.meta.dirname.');
    }
    this.cwd = path.resolve(options.root ?? '');
    this.#internals = assemble(this, options.root);
    Object.defineProperty(this, INTERNALS, { value: this.#internals });
  }

  /**
   * Registers one Module. Its name defaults to the file's, or to the class's in kebab case.
   *
   * @example
   * ```ts
   * import { Module, Ravel } from 'ravel';
   *
   * class Greeter extends Module {}
   *
   * const app = new Ravel().module(Greeter).module('./modules/billing', 'invoices');
   * ```
   */
  module(pathOrClass: string | Class, name?: string): this {
    if (name !== undefined && (typeof name !== 'string' || !name))
      throw badArgument("A Module's name is text.");
    return this.#register('module', 'module', pathOrClass, 'file', { name });
  }

  /**
   * Registers every file below a folder as a Module. `billing/invoices.ts` is named `billing.invoices`.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel().modules('./modules');
   * ```
   */
  modules(folder: string): this {
    return this.#register('modules', 'module', folder, 'folder', {});
  }

  /**
   * Registers Routes: a class, a file, or every file below a folder.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel().routes('./routes', { prefix: '/api' });
   * ```
   */
  routes(pathOrClass: string | Class, options: { prefix?: string } = {}): this {
    return this.#register('routes', 'routes', pathOrClass, 'either', options);
  }

  /**
   * Registers one Resource.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel().resource('./resources/orders');
   * ```
   */
  resource(pathOrClass: string | Class, options: { prefix?: string } = {}): this {
    return this.#register('resource', 'resource', pathOrClass, 'file', options);
  }

  /**
   * Registers every file below a folder as a Resource.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel().resources('./resources', { prefix: '/api' });
   * ```
   */
  resources(folder: string, options: { prefix?: string } = {}): this {
    return this.#register('resources', 'resource', folder, 'folder', options);
  }

  /**
   * Applies class decorators to every Routes, Resource and Channel, as if they stood on a base class of them
   * all. Health checks, static files and sign-in routes are left alone.
   *
   * @example
   * ```ts
   * import { Ravel, authenticated } from 'ravel';
   *
   * // Every route needs a user, except those marked @allowAnonymous.
   * const app = new Ravel().decorateRoutes(authenticated);
   * ```
   */
  decorateRoutes(...decorators: ((target: Class) => unknown)[]): this {
    this.#internals.status.assertOpen('app.decorateRoutes()');
    this.#internals.container.appWide.add(decorators);
    return this;
  }

  /**
   * Makes a ready value injectable.
   *
   * @example
   * ```ts
   * import { Ravel, token } from 'ravel';
   *
   * const CLOCK = token<() => Date>('clock');
   * const app = new Ravel().provide(CLOCK, () => new Date());
   * ```
   */
  provide<T>(nameOrToken: Dependency<T>, value: NoInfer<T>): this {
    this.#checkKey('provide', nameOrToken);
    this.#internals.container.bindings.provide(nameOrToken, value);
    return this;
  }

  /**
   * Replaces a dependency before `init()`. The original is never constructed.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel().modules('./modules').override('mailer', { send: () => {} });
   * ```
   */
  override<T>(dependency: Dependency<T>, value: NoInfer<unknown extends T ? unknown : T | Partial<T>>): this {
    this.#checkKey('override', dependency);
    this.#internals.container.bindings.override(dependency, value);
    return this;
  }

  /**
   * Calls `plugin(app)`, for a package that registers its own parts. `init()` waits for an async one.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const billing = (app: Ravel) => app.registerParameter('billing currency', { default: 'EUR' });
   * const app = new Ravel().use(billing);
   * ```
   */
  use(plugin: (app: this) => unknown): this {
    if (typeof plugin !== 'function' || plugin.length > 1) {
      throw badArgument(
        'app.use() takes a plugin, a function of the app. Koa middleware goes in a @koaconfig method.',
      );
    }
    this.#internals.status.assertOpen('app.use()');
    const result = plugin(this);
    if (result instanceof Promise) {
      result.catch(() => {});
      this.once('pre init', () => result);
    }
    return this;
  }

  /**
   * Declares a parameter of the app's own.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel().registerParameter('payment key', { required: true });
   * ```
   */
  registerParameter(name: string, required?: boolean, defaultValue?: unknown): this;
  registerParameter(name: string, options: ParameterOptions): this;
  registerParameter(name: string, given?: boolean | ParameterOptions, defaultValue?: unknown): this {
    if (typeof name !== 'string' || !name) throw badArgument("A parameter's name is text.");
    const options = typeof given === 'object' && given ? given : { required: given, default: defaultValue };
    const known = ['required', 'default', 'schema', 'description'];
    const entries = Object.entries(options).filter(([, value]) => value !== undefined);
    if (
      entries.some(([key]) => !known.includes(key)) ||
      ('schema' in options && options.schema && !options.schema['~standard'])
    ) {
      throw badArgument(
        `The options of '${name}' may be ${known.join(', ')}; the schema is a Standard Schema.`,
      );
    }
    this.#internals.parameters.registerForApp(name, Object.fromEntries(entries));
    return this;
  }

  /** Adds a place that `init()` reads parameters from, as `EtcdConfig` does. It ranks just below the environment. */
  addParameterSource(source: ParameterSource): this {
    this.#internals.parameters.addSource(source);
    return this;
  }

  /**
   * Sets a parameter. It outranks the environment and the rc file.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel().set('port', 3000);
   * ```
   */
  set(name: string, value: unknown): this {
    this.#internals.parameters.set(name, value);
    return this;
  }

  /**
   * A parameter's value. An unknown name throws.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const port = new Ravel().get<number>('port');
   * ```
   */
  get<T = unknown>(name: string): T {
    return this.#internals.parameters.getForApp<T>(name);
  }

  /**
   * Loads, constructs and wires the app. Calling it again does no more work.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = await new Ravel().routes('./routes').init();
   * console.log(app.describe().routes);
   * ```
   */
  init(): Initialising<this> {
    const initialised = this.#internals.lifecycle.init().then(() => this);
    // The caller may well leave this promise alone, and hear of a failure from listen().
    this.#initPromises.push(initialised);
    return Object.assign(initialised, { listen: () => this.listen() });
  }

  /**
   * Starts the providers and opens the port. It waits for an `init()` under way.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel().routes('./routes');
   * await app.init();
   * await app.listen();
   * ```
   */
  async listen(): Promise<this> {
    for (const initialised of this.#initPromises.splice(0)) initialised.catch(() => {});
    await this.#internals.lifecycle.listen();
    return this;
  }

  /**
   * `init()`, then `listen()`.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * await new Ravel().modules('./modules').routes('./routes').start();
   * ```
   */
  start(): Promise<this> {
    return this.init().listen();
  }

  /**
   * Lets requests finish, then stops everything. Safe to call twice, and before `listen()`.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = await new Ravel().start();
   * await app.close();
   * ```
   */
  close(): Promise<void> {
    return this.#internals.lifecycle.close();
  }

  /**
   * The instance of a Module, or a provided value, after `init()`.
   *
   * @example
   * ```ts
   * import { Module, Ravel } from 'ravel';
   *
   * class Greeter extends Module {
   *   greet() {
   *     return 'Hello';
   *   }
   * }
   *
   * const app = await new Ravel().module(Greeter).init();
   * app.resolve(Greeter).greet();
   * ```
   */
  resolve<T = unknown>(dependency: Dependency<T>): T {
    const binding = this.#internals.status.isSealed
      ? this.#internals.container.bindings.get(dependency, 'app.resolve() asks for')
      : undefined;
    if (!binding || (binding.needs && !binding.needs.instance)) {
      throw new UsageError(
        'RAVEL_NOT_INITIALISED',
        'app.resolve() came before the Module was constructed. Await init() first, or use @inject.',
      );
    }
    return binding.value() as T;
  }

  /** The file of each registered class, or its name where it has no file. */
  knownClasses(): string[] {
    return this.#internals.container.registry.parts().map(keyOf);
  }

  /** One registered class's recorded decorators. */
  reflect(pathOrName: string): Reflection {
    return reflect(this.#internals.container.registry.parts(), pathOrName, this.#internals.roots);
  }

  /**
   * Modules with their dependencies, and routes with their steps, as plain data.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = await new Ravel().routes('./routes').init();
   * for (const { verb, path, steps } of app.describe().routes) console.log(verb, path, steps);
   * ```
   */
  describe(): AppDescription {
    this.#internals.status.assertWired('app.describe()');
    const { container, features } = this.#internals;
    const description: AppDescription = { ...describeClasses(container.parts), routes: [] };
    for (const feature of features.all) Object.assign(description, feature.describe?.());
    return description;
  }

  /**
   * Changes every error response, the router's 404, 405 and 501 included. The function is called with the
   * default response already on `ctx`. If it throws, that default is sent.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * new Ravel().formatError((problem, ctx) => {
   *   if (problem.errors) ctx.status = 422;
   *   ctx.body = { message: problem.detail, fields: problem.errors };
   * });
   * ```
   */
  formatError(format: (problem: Problem, ctx: Context) => unknown): this {
    if (typeof format !== 'function')
      throw badArgument('app.formatError() takes a function: (problem, ctx) => {}.');
    this.#internals.http.errorFormatters.push(format);
    return this;
  }

  /**
   * A `(req, res)` handler, after `init()`, for a server that the app doesn't own: HTTP/2, or a serverless
   * adapter. Providers start at first use, and neither `@prelisten` nor `@postlisten` runs.
   *
   * @example
   * ```ts
   * import http2 from 'node:http2';
   * import { Ravel } from 'ravel';
   *
   * const app = await new Ravel().routes('./routes').init();
   * http2.createServer(app.callback()).listen(8080);
   * ```
   */
  callback(): RequestHandler {
    const { status, parameters, http } = this.#internals;
    status.assertWired('app.callback()');
    // listen() makes this check, and will not be called.
    parameters.checkRequired();
    return http.listener as RequestHandler;
  }

  /**
   * One of the app's own paths with the `base path` before it, for a link or a redirect. A whole URL is
   * returned as it is.
   *
   * @example
   * ```ts
   * import Ravel from 'ravel';
   *
   * const app = new Ravel().set('base path', '/shop');
   * app.publicPath('/orders/7'); // '/shop/orders/7'
   * ```
   */
  publicPath(path: string): string {
    return this.#internals.http.publicPath(path);
  }

  /**
   * An OpenAPI 3.1 document of the app's routes.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = await new Ravel().routes('./routes').init();
   * const document = app.openapi({ title: 'Shop', version: '1.0.0' });
   * ```
   */
  openapi(info?: OpenApiInfo): OpenApiDocument {
    this.#internals.status.assertWired('app.openapi()');
    return this.#internals.openApi.document(info);
  }

  /**
   * Listens to one of the app's events. An async listener is awaited.
   *
   * @example
   * ```ts
   * import { Ravel } from 'ravel';
   *
   * const app = new Ravel();
   * app.on('post listen', () => app.log.info('Ready'));
   * ```
   */
  on<Name extends string>(name: Name, listener: AppListener<Name>): this {
    this.#internals.emitter.add(name, listener, false);
    return this;
  }

  /** Listens to the next such event only. */
  once<Name extends string>(name: Name, listener: AppListener<Name>): this {
    this.#internals.emitter.add(name, listener, true);
    return this;
  }

  /** Removes a listener. */
  off<Name extends string>(name: Name, listener: AppListener<Name>): this {
    this.#internals.emitter.remove(name, listener);
    return this;
  }

  /** Another name for `on`. */
  addListener<Name extends string>(name: Name, listener: AppListener<Name>): this {
    return this.on(name, listener);
  }

  /** Another name for `off`. */
  removeListener<Name extends string>(name: Name, listener: AppListener<Name>): this {
    return this.off(name, listener);
  }

  /** Removes the listeners of one event, or of every event. Lifecycle hooks are not listeners, and stay. */
  removeAllListeners(name?: string): this {
    this.#internals.emitter.removeAll(name);
    return this;
  }

  /** How many listeners an event has. */
  listenerCount(name: string): number {
    return this.#internals.emitter.listeners(name).length;
  }

  /** The events that have listeners. */
  eventNames(): string[] {
    return this.#internals.emitter.names();
  }

  /** Calls an event's listeners in turn, and resolves when the last is done. */
  emit(name: string, ...args: unknown[]): Promise<void> {
    return this.#internals.lifecycle.emit(name, args);
  }

  /** The database providers, in the order they were constructed. */
  databaseProviders(): DatabaseProvider[] {
    return [...this.#internals.transactions.providers];
  }

  /** The sign-in providers, in the order they were constructed. */
  authenticationProviders(): AuthenticationProvider[] {
    return [...this.#internals.auth.providers];
  }

  /** The `http.Server`. It is there, and able to serve, from the end of `init()`. */
  get server(): Server {
    return this.#internals.http.server as Server;
  }

  /**
   * The `ctx` of the request being served, from anywhere in its call chain, and `undefined` outside a request.
   * It throws unless the parameter `request context` is on.
   */
  get currentContext(): Context | undefined {
    return this.#internals.requestContext.current;
  }

  /** An app may use the name for a value of its own. */
  set currentContext(value: unknown) {
    Object.defineProperty(this, 'currentContext', { value, writable: true, configurable: true });
  }

  /** Whether `init()` has succeeded. */
  get initialized(): boolean {
    return this.#internals.status.isInitialised;
  }

  /** Whether the port is open. */
  get listening(): boolean {
    return this.#internals.http.server?.listening ?? false;
  }

  /** The app's root logger. */
  get log(): AppLog {
    return this.#internals.logs.root;
  }

  /** A copy of every parameter's value. */
  get config(): Record<string, unknown> {
    return this.#internals.parameters.snapshot();
  }

  /** The ioredis client, or the in-process store when no Redis is set. */
  get kvstore(): KeyValueStore {
    return this.#internals.store.kvstore;
  }

  /** Runs work in transactions, as `this.db` does in a Module. */
  get db(): ClassicDatabase {
    return this.#internals.transactions.db;
  }

  #register(
    method: string,
    role: Role,
    given: string | Class,
    shape: 'file' | 'folder' | 'either',
    options: { name?: string | undefined; prefix?: string | undefined },
  ): this {
    this.#internals.status.assertOpen(`app.${method}()`);
    if (!(typeof given === 'string' && given) && (typeof given !== 'function' || shape === 'folder')) {
      const advice =
        given === undefined ? ' An undefined class often comes from a wrong or circular import.' : '';
      throw badArgument(`app.${method}() takes a path${shape === 'folder' ? '' : ' or a class'}.${advice}`);
    }
    if (typeof options !== 'object' || typeof (options.prefix ?? '') !== 'string') {
      throw badArgument(`The second argument of app.${method}() looks like { prefix: '/api' }.`);
    }
    this.#internals.container.registry.add(role, given, shape, options);
    return this;
  }

  #checkKey(method: string, key: unknown): void {
    this.#internals.status.assertOpen(`app.${method}()`);
    if (!isDependency(key)) throw badArgument(`app.${method}() takes a name, a class or a token first.`);
  }
}
