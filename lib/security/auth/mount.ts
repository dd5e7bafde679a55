import type { Router } from '@koa/router';
import type { User } from '../../../decorators/authenticated';
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf, type Faults } from '../../core/errors';
import { readingBody, ROUTE_TRANSPORT, type Handler } from '../../http/server';
import type { AuthNeeds } from './needs';
import type { AuthenticationProvider, Passport, ProviderRouter, Verify } from './provider';
import type { LoginOptions } from './session-users';
import type { Users } from './users';

type Done = (error?: unknown, user?: User | false) => void;
type PassportRequest = { ctx: Context };

/** What mounting needs from the authentication feature. */
interface SignIn {
  readonly providers: readonly AuthenticationProvider[];
  login(ctx: Context, user: User, options?: LoginOptions): Promise<void>;
  logout(ctx: Context): Promise<void>;
}

const VERBS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];

/** A Passport that signs users in and out as `ctx` does. So no request needs `initialize()` or `session()`. */
function createPassport(auth: SignIn): Passport {
  const { KoaPassport } = require('koa-passport') as { KoaPassport: new () => Passport };
  const settle = (work: Promise<void>, done: Done): void => void work.then(() => done()).catch(done);
  const sessionManager = {
    logIn: ({ ctx }: PassportRequest, user: User, options: LoginOptions, done: Done) =>
      settle(auth.login(ctx, user, options), done),
    logOut: ({ ctx }: PassportRequest, _options: unknown, done: Done) => settle(auth.logout(ctx), done),
  };
  // Passport has no option for its session manager. Its version is pinned, so the private name is safe to use.
  return Object.assign(new KoaPassport(), { _sm: sessionManager });
}

function verifyFor(provider: AuthenticationProvider, users: Users): Verify {
  return (...args) => {
    const done = args.pop() as Done;
    users
      .find('verify', provider.name, ...args)
      .then((user) => done(null, user ?? false))
      // Passport takes a falsy error for none.
      .catch((error: unknown) => done(error || new Error('verify() rejected with no error.')));
  };
}

/** Serves a provider's routes from the app's own router, so that no other request passes through them. */
function mount(needs: AuthNeeds, router: ProviderRouter, where: string): void {
  const { http, parameters, sessions, deadlines } = needs;
  const ms = deadlines.requestTimeout;
  const dispatch = router.routes() as unknown as (
    ctx: Context,
    next: () => Promise<void>,
  ) => Promise<unknown>;
  const serve = readingBody(parameters.get<number>('body limit'), async (ctx) => {
    await dispatch(ctx, () => Promise.resolve());
    // A Passport strategy redirects to these routes by itself, and knows nothing of the base path.
    const location = ctx.response.get('Location');
    const isOwnRoute = ['app route', 'login route'].some((name) => parameters.get(name) === location);
    if (isOwnRoute && !ctx.headerSent) ctx.set('Location', http.publicPath(String(location)));
  });
  const handler: Handler = (ctx) => {
    sessions.refuseCrossSiteWrite(ctx);
    const requestSession = sessions.sessionOf(ctx);
    // Refused now, rather than after a second wait for the store.
    if (requestSession.failure) throw requestSession.failure;
    requestSession.isBrief = true;
    return serve(ctx);
  };

  const mounted = new Set<string>();
  for (const { path, methods } of router.stack) {
    const verbs = VERBS.filter((verb) => methods.includes(verb));
    if (verbs.length === 0) continue;
    if (typeof path !== 'string') {
      throw new UsageError(
        'RAVEL_BAD_PATH',
        `${where} has a route whose path is a RegExp. Write it as text.`,
      );
    }
    for (const verb of verbs) {
      const name = `${verb} ${path}`;
      // The router runs each of the routes that share a verb and a path.
      if (mounted.has(name)) continue;
      mounted.add(name);
      const limited = ms ? deadlines.limit({ name, transport: ROUTE_TRANSPORT }, ms, handler) : handler;
      http.router.add({ verb, path, handler: limited, where });
    }
  }
}

/** Has each provider add its strategy and its routes. */
export async function mountProviders(
  needs: AuthNeeds,
  auth: SignIn,
  users: Users,
  faults: Faults,
): Promise<void> {
  const passport = createPassport(auth);
  const KoaRouter = (require('@koa/router') as { Router: typeof Router }).Router;
  const names = new Set<string>();
  for (const provider of auth.providers) {
    const { name } = provider;
    const where = `the provider ${provider.constructor.name}`;
    if (typeof name !== 'string' || !name) {
      faults.add(
        new UsageError(
          'RAVEL_BAD_ARGUMENT',
          `There is no name on ${where}. Give it one: get name() { return 'mine'; }`,
        ),
      );
    } else if (names.has(name)) {
      faults.add(
        new UsageError(
          'RAVEL_DUPLICATE_NAME',
          `Two authentication providers are named '${name}'. Remove or rename one.`,
        ),
      );
    } else {
      names.add(name);
      const router: ProviderRouter = new KoaRouter();
      try {
        await provider.init(router, passport, verifyFor(provider, users));
        faults.attempt(() => mount(needs, router, where));
      } catch (cause) {
        const message = `The provider '${name}' (${provider.constructor.name}) could not be set up: ${messageOf(cause)}`;
        faults.add(new UsageError('RAVEL_PROVIDER_FAILED', message, { cause }));
        // A strategy's own complaint doesn't name the parameter that it lacks.
        faults.attempt(() => needs.parameters.checkRequired());
      }
    }
  }
}
