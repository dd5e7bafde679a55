import type { User } from '../../decorators/authenticated';
import type { Context } from '../../decorators/context';
import { pathOf, readable, RouteTree, type Handler, type Route } from '../http';
import type { AuthNeeds } from './needs';
import type { AuthenticationProvider } from './provider';
import { knownSession } from '../session';
import { userKeyOf, type Credential } from './credential';
import { deferFailure, identified } from './current-user';
import { userIdIn, type SessionUsers } from './session-users';
import { TokenProfiles } from './token-profiles';
import { guardsOf } from './guards';
import type { TokenSchemes } from './token-schemes';
import type { Users } from './users';

/** Tells whether a request is on its way to a route that allows registration. The user is found before routing. */
function registrationTest(routes: readonly Route[]): (ctx: Context) => boolean {
  const allows = (route: Route): boolean => guardsOf(route.decorations).allowsRegistration;
  if (!routes.some(allows)) return () => false;
  const tree = new RouteTree<boolean>();
  for (const route of routes) if (!route.isLacking) tree.add(route.verb, route.path, allows(route));
  return (ctx) => tree.find(ctx.method, readable(pathOf(ctx)).replace(/\/$/, ''), [])?.value ?? false;
}

/** The layer that finds a request's user: by its token if it sent one, and otherwise by its session. */
export function identifyingLayer(
  needs: AuthNeeds,
  providers: readonly AuthenticationProvider[],
  { users, sessionUsers, schemes }: { users: Users; sessionUsers: SessionUsers; schemes: TokenSchemes },
  next: Handler,
): Handler {
  const profiles = new TokenProfiles(needs.store, providers);
  const allowsRegistration = registrationTest(needs.http.routes);

  async function byToken(ctx: Context, token: string, client: string): Promise<User | undefined> {
    identified(ctx).isTokenClient = true;
    const profile = await profiles.find(token, client);
    const id = profile?.id;
    // Asked for no id, many a query gives the first user.
    const findUser = async (): Promise<User | undefined> =>
      id === undefined || id === null ? undefined : users.find('deserializeUser', id);
    identified(ctx).credential = (): Credential => ({
      key: `token ${JSON.stringify([client, token])}`,
      userKey: userKeyOf(id),
      isValid: async () => userKeyOf((await profiles.find(token, client))?.id) === userKeyOf(id),
      findUser,
    });
    return profile && allowsRegistration(ctx) ? users.find('deserializeOrCreateUser', profile) : findUser();
  }

  /** Only `verifyToken` can tell whose a bearer token is, so two tokens never share a lookup. */
  function byBearer(ctx: Context, token: string): Promise<User | undefined> {
    const findUser = (): Promise<User | undefined> => users.find('verifyToken', token);
    identified(ctx).isTokenClient = true;
    identified(ctx).credential = (): Credential => {
      const key = `bearer ${token}`;
      return { key, userKey: key, isValid: () => Promise.resolve(true), findUser };
    };
    return findUser();
  }

  function lookUp(ctx: Context): Promise<User | undefined> | undefined {
    const { 'x-auth-token': token, 'x-auth-client': client, authorization } = ctx.req.headers;
    if (token && client) return byToken(ctx, String(token), String(client));
    const bearer = schemes.tokenIn(authorization);
    if (bearer) return byBearer(ctx, bearer);

    const requestSession = knownSession(ctx);
    if (requestSession?.failure) deferFailure(ctx, requestSession.failure);
    const id = userIdIn(requestSession?.data);
    return requestSession && id !== undefined ? sessionUsers.identify(ctx, requestSession, id) : undefined;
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
