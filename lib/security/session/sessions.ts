import type { Context } from '../../../decorators/context';
import { isRavelError } from '../../core/errors';
import { noteSessionUse, type Handler, type Http } from '../../http/server';
import { hasCommitted, type Feature, type Kernel, type Layer } from '../../core/kernel';
import type { Store } from '../../data/store';
import type { Transactions } from '../../data/transactions';
import { cookieIn } from './cookie';
import { refuseCrossSiteHandshake, refuseCrossSiteWrite } from './cross-site';
import {
  cookieAttributes,
  cookieName,
  MAX_SESSION_AGE,
  maxAge,
  type CookieAttributes,
  type MaxAge,
} from './options';
import { SameSiteWarning } from './same-site-warning';
import type { SessionSettings, SessionStore } from './session-store';
import type { RequestSession, SessionHost } from './request-session';

interface Needs extends Pick<Kernel, 'parameters' | 'logs' | 'invocations'> {
  readonly store: Store;
  readonly transactions: Pick<Transactions, 'providers'>;
  readonly http: Pick<Http, 'koa'>;
}

/** What sessions keep on a request that has one. */
interface WithSession {
  ravelSession?: RequestSession;
}

/** The request's session, if it sent a session cookie or has used its session. */
export const knownSession = (ctx: Context): RequestSession | undefined => (ctx as WithSession).ravelSession;

/** Gives requests their `ctx.session`. One with no cookie costs a header check, until it asks for one. */
export class Sessions implements Feature, SessionHost {
  readonly #needs: Needs;
  #loaded: { sessionStore: SessionStore; RequestSession: typeof RequestSession } | undefined;
  #trusted: readonly string[] = [];
  settings: SessionSettings = { name: 'koa.sid', maxAge: MAX_SESSION_AGE, attributes: {} };

  readonly parameters = {
    'session key': { type: cookieName, default: this.settings.name },
    'session max age': { type: maxAge, default: null },
    'session cookie': { type: cookieAttributes, default: {} },
  };
  readonly layers: Layer[] = [{ place: 'session', wrap: (next) => this.#layer(next) }];

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  prepare(): void {
    const { parameters, http } = this.#needs;
    this.#trusted = parameters.get<string[] | null>('trusted origins') ?? [];
    this.settings = {
      name: parameters.get<string | null>('session key') ?? this.settings.name,
      maxAge: parameters.get<MaxAge | null>('session max age') ?? MAX_SESSION_AGE,
      attributes: parameters.get<CookieAttributes | null>('session cookie') ?? {},
      sameSiteWarning: new SameSiteWarning(this.#trusted, (message) => this.#needs.logs.root.warn(message)),
    };
    const use = (ctx: Context): RequestSession => {
      noteSessionUse(ctx);
      return this.sessionOf(ctx);
    };
    const members: ThisType<Context> = {
      get session(): unknown {
        return use(this).session;
      },
      set session(value: unknown) {
        use(this).session = value;
      },
      get sessionOptions(): unknown {
        return use(this).koaContext.sessionOptions;
      },
    };
    for (const [name, member] of Object.entries(Object.getOwnPropertyDescriptors(members))) {
      // Not enumerable, or whatever walks through ctx would start a session.
      Object.defineProperty(http.koa.context, name, { ...member, enumerable: false });
    }
  }

  get sessionStore(): SessionStore {
    return this.#load().sessionStore;
  }

  sessionOf(ctx: Context): RequestSession {
    const { RequestSession } = this.#load();
    return ((ctx as WithSession).ravelSession ??= new RequestSession(ctx, this));
  }

  refuseCrossSiteWrite(ctx: Context): void {
    refuseCrossSiteWrite(ctx, this.#trusted);
  }

  /** Gives 403 to a socket's handshake that has the session cookie and comes from an origin that isn't trusted. */
  refuseCrossSiteHandshake(ctx: Context): void {
    if (cookieIn(ctx.req.headers.cookie ?? '', this.settings.name))
      refuseCrossSiteHandshake(ctx, this.#trusted);
  }

  /** Reads the session of a request that has the cookie, since `ctx.session` can't wait for the store. */
  #layer(next: Handler): Handler {
    const { store, transactions, invocations } = this.#needs;
    const { name } = this.settings;
    const resuming: Handler = (ctx) => {
      const { cookie } = ctx.req.headers;
      const id = cookie === undefined ? undefined : cookieIn(cookie, name);
      return id ? this.#resume(ctx, id, next) : next(ctx);
    };
    // A request that has committed still succeeds if Redis then fails. Tracking it lets a commit in db.scoped()
    // count too.
    return store.isShared && transactions.providers.length > 0 ? invocations.tracked(resuming) : resuming;
  }

  onFailure(ctx: Context, error: unknown, isNeeded: boolean): void {
    const isRefusal = isRavelError(error) && error.code < 500;
    if (isRefusal || (isNeeded && !ctx.headerSent && !hasCommitted(ctx))) throw error;
    this.#needs.logs.root.error('The session of %s %s was not saved:', ctx.method, ctx.path, error);
  }

  #resume(ctx: Context, id: string, next: Handler): ReturnType<Handler> {
    this.refuseCrossSiteWrite(ctx);
    const { sessionStore } = this;
    const signer = sessionStore.signer(ctx, id);
    if (signer < 0) return next(ctx);
    const startedAt = performance.now();
    return sessionStore.entries.read(id).then(
      (entry) => {
        if (!entry) return next(ctx);
        const requestSession = this.sessionOf(ctx);
        requestSession.resume(id, entry, signer > 0);
        requestSession.readTime = performance.now() - startedAt;
        return next(ctx);
      },
      (error: Error) => {
        this.sessionOf(ctx).failure = error;
        return next(ctx);
      },
    );
  }

  #load(): { sessionStore: SessionStore; RequestSession: typeof RequestSession } {
    if (!this.#loaded) {
      const { SessionStore } = require('./session-store') as typeof import('./session-store');
      const { RequestSession } = require('./request-session') as typeof import('./request-session');
      this.#loaded = { sessionStore: new SessionStore(this.#needs.store, this.settings), RequestSession };
    }
    return this.#loaded;
  }
}
