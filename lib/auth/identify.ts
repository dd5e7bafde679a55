import { AUTHENTICATED, type User } from '../../decorators/authenticated';
import type { Context } from '../../decorators/context';
import { lastOf } from '../../decorators/metadata';
import type { Handler } from '../http/handler';
import type { Route } from '../http/route';
import { readable, RouteTree } from '../http/route-tree';
import { pathOf } from '../http/router';
import type { AuthNeeds } from './needs';
import type { AuthenticationProvider } from './provider';
import { knownVisit } from '../session/sessions';
import { deferFailure, identified, type Recheck } from './current-user';
import { userIdIn, type SessionUsers } from './session-users';
import { TokenProfiles } from './token-profiles';
import type { Users } from './users';

const BEARER = /^bearer +(\S+)$/i;

/** Tells whether a request is on its way to a route that allows registration. The user is found before routing. */
function registrationTest(routes: readonly Route[]): (ctx: Context) => boolean {
  const allows = (route: Route): boolean =>
    lastOf(AUTHENTICATED, route.decorations)?.allowRegistration ?? false;
  if (!routes.some(allows)) return () => false;
  const tree = new RouteTree<boolean>();
  for (const route of routes) if (!route.isLacking) tree.add(route.verb, route.path, allows(route));
  return (ctx) => tree.find(ctx.method, readable(pathOf(ctx)).replace(/\/$/, ''), [])?.value ?? false;
}

/** The layer that finds a request's user: by its token if it sent one, and otherwise by its session. */
export function identifyingLayer(
  needs: AuthNeeds,
  providers: readonly AuthenticationProvider[],
  users: Users,
  sessionUsers: SessionUsers,
  next: Handler,
): Handler {
  const profiles = new TokenProfiles(needs.store, providers);
  const allowsRegistration = registrationTest(needs.http.routes);
  const takesBearer = users.has('verifyToken');

  async function byToken(token: string, client: string, mayRegister: boolean): Promise<User | undefined> {
    const profile = await profiles.find(token, client);
    if (profile && mayRegister) return users.find('deserializeOrCreateUser', profile);
    // Asked for no id, many a query gives the first user.
    return profile?.id === undefined || profile.id === null
      ? undefined
      : users.find('deserializeUser', profile.id);
  }

  function asTokenClient(ctx: Context, recheck: Recheck, first = recheck): Promise<User | undefined> {
    Object.assign(identified(ctx), { isTokenClient: true, recheckUser: recheck });
    return first();
  }

  function lookUp(ctx: Context): Promise<User | undefined> | undefined {
    const { 'x-auth-token': token, 'x-auth-client': client, authorization } = ctx.req.headers;
    if (token && client) {
      const find = (mayRegister: boolean): Promise<User | undefined> =>
        byToken(String(token), String(client), mayRegister);
      return asTokenClient(
        ctx,
        () => find(false),
        async () => find(allowsRegistration(ctx)),
      );
    }
    const bearer = takesBearer && authorization && BEARER.exec(authorization)?.[1];
    if (bearer) return asTokenClient(ctx, () => users.find('verifyToken', bearer));

    const visit = knownVisit(ctx);
    if (visit?.failure) deferFailure(ctx, visit.failure);
    const id = userIdIn(visit?.data);
    return visit && id !== undefined ? sessionUsers.identify(ctx, visit, id) : undefined;
  }

  return (ctx) =>
    lookUp(ctx)?.then(
      (user) => {
        if (user) ctx.state.user = user;
        return next(ctx);
      },
      (error: unknown) => {
        deferFailure(ctx, error);
        return next(ctx);
      },
    ) ?? next(ctx);
}
