import { AUTHCONFIG } from '../../../decorators/authconfig';
import { AUTHENTICATED, type User } from '../../../decorators/authenticated';
import { AUTHORIZE } from '../../../decorators/authorize';
import type { Context } from '../../../decorators/context';
import { usesOf, type Annotation, type Decoration } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { listOf, text } from '../../core/config';
import { ApplicationError, type Faults } from '../../core/errors';
import { noteSessionUse, type Handler } from '../../http/server';
import {
  hasTrait,
  RECHECK,
  type AuthenticatedConnection,
  type DisconnectReason,
  type Endpoint,
  type Feature,
  type Layer,
  type OperationFacts,
  type Recheck,
  type Step,
  type WatchOptions,
} from '../../core/kernel';
import { bindValues } from '../../core/unit-of-work';
import type { AuthNeeds } from './needs';
import { fixedCredential } from './credential';
import { CREDENTIAL, identified, isUserUnknown } from './current-user';
import { guardConflicts, guardsOf } from './guards';
import { AuthenticationProvider } from './provider';
import type { ConnectionWatcher } from './connection-watcher';
import { securityFacts } from './security-facts';
import { authorizing, checksOf, testOf } from './rules';
import type { LoginOptions, SessionUsers } from './session-users';
import { tokenScheme, TokenSchemes } from './token-schemes';
import type { Users } from './users';

const has = (decorations: readonly Decoration[], ...annotations: Annotation[]): boolean =>
  annotations.some((annotation) => usesOf(annotation, decorations).length > 0);

const noAuthconfig = (subject: string): UsageError =>
  new UsageError(
    'RAVEL_AUTHCONFIG_MISSING',
    `${subject} needs an @authconfig Module, and the app has none. Register one, with serializeUser(user), deserializeUser(id) and verify(providerName, ...credentials).`,
  );

/** Finds each request's user, guards routes, and signs users in and out. */
export class Auth implements Feature {
  readonly #needs: AuthNeeds;
  /** There in an app with an `@authconfig`. */
  #configured: { users: Users; sessionUsers: SessionUsers; schemes: TokenSchemes } | undefined;
  #watcher: ConnectionWatcher | undefined;
  readonly providers: AuthenticationProvider[] = [];

  readonly parameters = {
    'app route': { type: text, default: '/' },
    'login route': { type: text, default: '/login' },
    'token schemes': { type: listOf(tokenScheme), default: ['Bearer'] },
  };
  readonly layers: Layer[] = [{ place: 'user', wrap: (next) => this.#layer(next) }];
  readonly steps: Step<Context>[] = [
    {
      name: 'authenticated',
      annotation: AUTHENTICATED,
      place: 'authentication',
      requires: ['caller'],
      wrap: (endpoint, next) => this.#authenticatedStep(endpoint, next),
    },
    {
      name: 'authorize',
      annotation: AUTHORIZE,
      place: 'authorization',
      requires: ['caller'],
      wrap: (endpoint, next) => this.#authorizeStep(endpoint, next),
    },
  ];

  constructor(needs: AuthNeeds) {
    this.#needs = needs;
  }

  prepare(): void {
    const login = this.login.bind(this);
    const logout = this.logout.bind(this);
    const methods: ThisType<Context> & Record<string, unknown> = {
      isAuthenticated(): boolean {
        return !!this.state.user;
      },
      isUnauthenticated(): boolean {
        return !this.state.user;
      },
      login(user: User, options?: LoginOptions): Promise<void> {
        return login(this, user, options);
      },
      logout(): Promise<void> {
        return logout(this);
      },
    };
    const { context } = this.#needs.http.koa;
    Object.assign(context, methods, { logIn: methods.login, logOut: methods.logout });
    Object.defineProperty(context, 'user', {
      configurable: true,
      get(this: Context) {
        return this.state.user;
      },
      set(this: Context, user: User) {
        this.state.user = user;
      },
    });
  }

  async wire(faults: Faults): Promise<void> {
    const needs = this.#needs;
    const parts = needs.container.registry.parts();
    for (const part of parts) {
      for (const conflict of guardConflicts(part.lineage, (member) => part.where(member)))
        faults.add(conflict);
    }
    for (const conflict of guardConflicts(needs.container.appWide.calls, () => 'app.decorateRoutes()'))
      faults.add(conflict);
    const [config, ...others] = parts.filter(({ decorations }) => has(decorations, AUTHCONFIG));
    if (!config) {
      const guarded = parts.find(({ decorations }) => has(decorations, AUTHENTICATED, AUTHORIZE));
      if (guarded) faults.add(noAuthconfig(`The guard on ${guarded.where()}`));
      else if (this.providers[0])
        faults.add(noAuthconfig(`The provider ${this.providers[0].constructor.name}`));
      return;
    }
    if (others.length > 0) {
      const list = [config, ...others].map((part) => part.where()).join(' and ');
      faults.add(
        new UsageError(
          'RAVEL_AUTHCONFIG_DUPLICATE',
          `Only one Module may be @authconfig, but ${list} are. Merge them.`,
        ),
      );
    }
    // These are loaded here, so that an app with no users never pays for them.
    const { Users } = require('./users') as typeof import('./users');
    const { SessionUsers } = require('./session-users') as typeof import('./session-users');
    const users = new Users(config, needs.container);
    const schemes = new TokenSchemes(users.has('verifyToken') ? needs.parameters.get('token schemes') : []);
    this.#configured = { users, sessionUsers: new SessionUsers(needs, users), schemes };
    if (this.providers.length === 0) return;
    const { mountProviders } = require('./mount') as typeof import('./mount');
    await mountProviders(needs, this, users, faults);
  }

  #layer(next: Handler): Handler {
    if (!this.#configured) return next;
    const { identifyingLayer } = require('./identify') as typeof import('./identify');
    return this.#configured.schemes.challengeLayer(
      identifyingLayer(this.#needs, this.providers, this.#configured, next),
    );
  }

  #authenticatedStep(endpoint: Endpoint, next: Handler): Handler {
    const { needsUser, redirects } = guardsOf(endpoint.decorations);
    if (!needsUser) return next;
    const challenge = this.#configured?.schemes.challenge;
    // A socket can't follow a redirect.
    const isPage = hasTrait(endpoint, 'response');
    return (ctx) => {
      if (ctx.state.user) return next(ctx);
      if (redirects && isPage && !identified(ctx).isTokenClient) {
        this.#configured?.sessionUsers.returnUrl.remember(ctx);
        return ctx.redirect(this.#needs.http.publicPath(this.#needs.parameters.get('login route')));
      }
      const error = new ApplicationError.Authentication('Sign in first.');
      if (challenge) error.headers = { 'WWW-Authenticate': challenge };
      throw error;
    };
  }

  #authorizeStep(endpoint: Endpoint, next: Handler): Handler {
    const checks = checksOf(endpoint);
    return checks.length === 0 ? next : authorizing(checks, next);
  }

  login(ctx: Context, user: User, options?: LoginOptions): Promise<void> {
    noteSessionUse(ctx);
    const signingIn =
      this.#configured?.sessionUsers.login(ctx, user, options) ?? Promise.reject(noAuthconfig('ctx.login()'));
    return this.#needs.sessions.sessionOf(ctx).track(signingIn);
  }

  logout(ctx: Context): Promise<void> {
    noteSessionUse(ctx);
    const requestSession = this.#needs.sessions.sessionOf(ctx);
    ctx.state.user = undefined;
    identified(ctx)[CREDENTIAL] = undefined;
    const signOut = async (): Promise<void> => {
      requestSession.end();
      await requestSession.removeEnded();
    };
    return requestSession.track(signOut());
  }

  operationFacts({ decorations }: Endpoint, method: string): OperationFacts | undefined {
    const { handlesClient: byDefault } = AuthenticationProvider.prototype as { handlesClient: unknown };
    if (!this.#configured) return undefined;
    return securityFacts(guardsOf(decorations), method, {
      cookie: this.#needs.sessions.settings.name,
      schemes: this.#configured.schemes.names,
      takesTokenHeaders: this.providers.some((provider) => provider.handlesClient !== byDefault),
    });
  }

  /**
   * Keeps checking the user of a request that stays open, and calls `onEnd` once that user has signed out or
   * no longer passes the endpoint's `@tenant` or `@authorize`.
   * It returns undefined where there is nothing to check, as
   * for an anonymous caller.
   */
  watch(
    ctx: Context,
    endpoint: Endpoint | undefined,
    onEnd: (reason: DisconnectReason) => void,
    { subject = ctx, rule }: WatchOptions = {},
  ): AuthenticatedConnection | undefined {
    const user = isUserUnknown(ctx) ? undefined : ctx.state.user;
    if (!user) return undefined;
    const checks = endpoint ? checksOf(endpoint) : [];
    if (rule) checks.push(rule);
    const recheck = (subject as { [RECHECK]?: Recheck })[RECHECK];
    const hasRules = checks.length > 0 || recheck !== undefined;
    const credential = identified(ctx)[CREDENTIAL]?.();
    if (!credential && !hasRules) return undefined;
    if (!this.#watcher) {
      const { ConnectionWatcher } = require('./connection-watcher') as typeof import('./connection-watcher');
      this.#watcher = new ConnectionWatcher(this.#needs);
    }
    // The rules run under the context values that the connection has, as they did when it opened.
    const test = hasRules ? bindValues(testOf(checks, subject as Context, recheck)) : undefined;
    return this.#watcher.add(credential ?? fixedCredential(user), user, test, onEnd);
  }

  /** What the app's `serializeUser` gives for the user, or nothing in an app without that method. */
  async serializedUser(user: User): Promise<unknown> {
    return this.#configured?.users.has('serializeUser') ? this.#configured.users.idOf(user) : undefined;
  }

  /** The `Set-Cookie` values of a new session in which the user is signed in. */
  async sessionCookiesFor(user: User): Promise<string[]> {
    const { IncomingMessage, ServerResponse } = require('node:http') as typeof import('node:http');
    const { Socket } = require('node:net') as typeof import('node:net');
    if (!this.#configured) throw noAuthconfig('Signing a user in');
    const request = new IncomingMessage(new Socket());
    const ctx = this.#needs.http.koa.createContext(
      request,
      new ServerResponse(request),
    ) as unknown as Context;
    const passport = { user: await this.#configured.users.idOf(user) };
    await this.#needs.sessions.sessionOf(ctx).start({ passport }, undefined);
    return ctx.res.getHeader('Set-Cookie') as string[];
  }
}
