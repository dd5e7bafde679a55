import type { User } from '../../../decorators/authenticated';
import type { Context } from '../../../decorators/context';
import type { Handler } from '../../http/server';
import { BaseInvocation, type DeadlineSubject } from '../../core/kernel';
import type { AuthNeeds } from './needs';
import type { AuthenticationProvider } from './provider';
import { knownSession } from '../session';
import { userKeyOf, type Credential } from './credential';
import { CREDENTIAL, deferFailure, identified } from './current-user';
import { userIdIn, type SessionUsers } from './session-users';
import { TokenProfiles } from './token-profiles';
import { lookupRulesFinder, type LookupRules } from './lookup-rules';
import type { TokenSchemes } from './token-schemes';
import type { Users } from './users';

type Lookup = (rules: LookupRules) => Promise<User | undefined>;

const LOOKUP: DeadlineSubject = { name: 'the lookup of a user', transport: {} };

/** The layer that finds a request's user: by its token if it sent one, and otherwise by its session. */
export function identifyingLayer(
  needs: AuthNeeds,
  providers: readonly AuthenticationProvider[],
  { users, sessionUsers, schemes }: { users: Users; sessionUsers: SessionUsers; schemes: TokenSchemes },
  next: Handler,
): Handler {
  const profiles = new TokenProfiles(needs.store, providers);
  const { deadlines } = needs;
  const rulesFor = lookupRulesFinder(needs);

  async function byToken(
    ctx: Context,
    token: string,
    client: string,
    rules: LookupRules,
  ): Promise<User | undefined> {
    identified(ctx).isTokenClient = true;
    const profile = await profiles.find(token, client);
    const id = profile?.id;
    // Many queries give the first user when the id is missing, so such a profile is not looked up.
    const findUser = async (): Promise<User | undefined> =>
      id === undefined || id === null ? undefined : users.find('deserializeUser', id);
    identified(ctx)[CREDENTIAL] = (): Credential => ({
      key: `token ${JSON.stringify([client, token])}`,
      userKey: userKeyOf(id),
      isValid: async () => userKeyOf((await profiles.find(token, client))?.id) === userKeyOf(id),
      findUser,
    });
    return profile && rules.allowsRegistration ? users.find('deserializeOrCreateUser', profile) : findUser();
  }

  /** Only `verifyToken` can tell whose a bearer token is, so two tokens never share a lookup. */
  function byBearer(ctx: Context, token: string): Promise<User | undefined> {
    const findUser = (): Promise<User | undefined> => users.find('verifyToken', token);
    identified(ctx).isTokenClient = true;
    identified(ctx)[CREDENTIAL] = (): Credential => {
      const key = `bearer ${token}`;
      return { key, userKey: key, isValid: () => Promise.resolve(true), findUser };
    };
    return findUser();
  }

  function lookupFor(ctx: Context): Lookup | undefined {
    const { 'x-auth-token': token, 'x-auth-client': client, authorization } = ctx.req.headers;
    if (token && client) return (rules) => byToken(ctx, String(token), String(client), rules);
    const bearer = schemes.tokenIn(authorization);
    if (bearer) return () => byBearer(ctx, bearer);

    const requestSession = knownSession(ctx);
    if (requestSession?.failure) deferFailure(ctx, requestSession.failure);
    const id = userIdIn(requestSession?.data);
    return requestSession && id !== undefined
      ? () => sessionUsers.identify(ctx, requestSession, id)
      : undefined;
  }

  /** The lookup is an invocation of its own, so that its failure reaches only a route that reads the user. */
  function run(lookup: Lookup, rules: LookupRules, timeSpent: number): Promise<User | undefined> {
    if (!rules.timeout) return lookup(rules);
    const invocation = new BaseInvocation(undefined);
    deadlines.addTimeSpent(invocation, timeSpent);
    const limited = deadlines.limit(LOOKUP, rules.timeout, () => lookup(rules));
    return limited(invocation) as Promise<User | undefined>;
  }

  return (ctx) => {
    const lookup = lookupFor(ctx);
    if (!lookup) return next(ctx);
    const rules = rulesFor(ctx);
    const readTime = knownSession(ctx)?.readTime ?? 0;
    const startedAt = performance.now();
    const proceed = (user?: User): ReturnType<Handler> => {
      // The time that the lookup took, and that reading the session took, comes out of the endpoint's deadline.
      if (rules.timeout) deadlines.addTimeSpent(ctx, readTime + performance.now() - startedAt);
      if (user) ctx.state.user = user;
      return next(ctx);
    };
    return run(lookup, rules, readTime).then(proceed, (error: unknown) => {
      deferFailure(ctx, error);
      return proceed();
    });
  };
}
