import type { Server } from 'node:http';
import { UsageError } from '../decorators/usage-error';
import { AwaitedEmitter } from './app/app-events';
import type { Feature } from './app/feature';
import { Lifecycle } from './app/lifecycle';
import { Auth } from './auth/auth';
import { ResponseCache } from './cache/response-cache';
import { Parameters } from './config/parameters';
import type { Params } from './config/public';
import { Roots } from './config/roots';
import { boolean } from './config/types';
import { Container } from './container/container';
import { EventBus } from './events/event-bus';
import { Http } from './http/http';
import { Logs } from './logging/logs';
import { OpenApi } from './openapi/openapi';
import { Health } from './production/health';
import { Intervals } from './production/intervals';
import { RateLimits } from './production/rate-limits';
import { RequestLog } from './production/request-log';
import { Shutdown } from './production/shutdown';
import type { Ravel } from './ravel';
import { Sessions } from './session/sessions';
import { Store } from './store/store';
import { Transactions } from './transactions/transactions';

/** The inside of one app. All state hangs from here, so that two apps share nothing. */
export class Runtime {
  readonly roots: Roots;
  readonly parameters: Parameters;
  readonly params: Params;
  readonly logs: Logs;
  readonly emitter = new AwaitedEmitter();
  readonly lifecycle = new Lifecycle(this);
  readonly container: Container;
  readonly http: Http;

  readonly store: Store;
  readonly transactions: Transactions;
  readonly eventBus: EventBus;
  readonly responseCache: ResponseCache;
  readonly sessions: Sessions;
  readonly auth: Auth;
  readonly rateLimits: RateLimits;
  readonly openApi: OpenApi;
  readonly intervals: Intervals;
  readonly health: Health;
  readonly requestLog: RequestLog;
  readonly shutdown: Shutdown;
  /** In the order they start. An optional entry point, such as models, adds its own at the end. */
  readonly features: Feature[];

  /** Whether `init()` has read the registrations, so that no more can be taken. */
  isSealed = false;
  /** Whether every class is constructed and every route composed. */
  isWired = false;
  isInitialised = false;

  constructor(
    readonly app: Ravel,
    root: string | undefined,
  ) {
    this.roots = new Roots(root);
    this.parameters = new Parameters(this.roots, (name) =>
      this.logs.root.warn(`'${name}' was changed after init() had used it. Set it earlier, before init().`),
    );
    this.params = { get: (name) => this.parameters.get(name) };
    this.logs = new Logs(this.parameters);
    this.container = new Container(this.roots);
    this.http = new Http(this);
    this.parameters.register({ 'sync models': { type: boolean, default: false } });
    this.features = [
      (this.store = new Store(this)),
      (this.transactions = new Transactions(this)),
      (this.eventBus = new EventBus(this)),
      (this.responseCache = new ResponseCache(this)),
      (this.sessions = new Sessions(this)),
      (this.auth = new Auth(this)),
      (this.rateLimits = new RateLimits(this)),
      (this.openApi = new OpenApi(this)),
      (this.intervals = new Intervals(this)),
    ];
    this.health = new Health(this);
    this.requestLog = new RequestLog(this);
    this.shutdown = new Shutdown(this);
  }

  get server(): Server {
    return this.http.server as Server;
  }

  /** Refuses a registration that comes too late to take effect. */
  assertOpen(what: string): void {
    if (this.isSealed)
      throw new UsageError('RAVEL_TOO_LATE', `${what} came too late to take effect. Call it before init().`);
  }

  /** Refuses a question that has no answer before `init()`. */
  assertWired(what: string): void {
    if (!this.isWired)
      throw new UsageError('RAVEL_NOT_INITIALISED', `${what} needs the app wired. Await init() first.`);
  }
}
