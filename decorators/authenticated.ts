import { badArgument, bareOrCalled, readOptions, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** The signed-in user. Give it the app's type with `declare module 'ravel' { interface User { ... } }`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface User {}

/** What authentication adds to `ctx`. */
export interface AuthContext {
  /** The same as `ctx.state.user`. */
  user?: User;
  /** Whether the request has a user. */
  isAuthenticated(): boolean;
  /**
   * Signs the user in, under a new session id. Inside a transaction, the sign-in takes effect after the
   * commit.
   *
   * @example
   * ```ts
   * import type { Context, User } from 'ravel';
   *
   * async function finishSignUp(ctx: Context, user: User) {
   *   await ctx.login(user);
   *   ctx.redirect('/');
   * }
   * ```
   */
  login(user: User): Promise<void>;
  /**
   * Signs the user out, and destroys the session on every replica.
   *
   * @example
   * ```ts
   * import type { Context } from 'ravel';
   *
   * async function signOut(ctx: Context) {
   *   await ctx.logout();
   *   ctx.redirect('/login');
   * }
   * ```
   */
  logout(): Promise<void>;
}

/** The options of `@authenticated`. */
export interface AuthenticatedOptions {
  /**
   * Redirects anonymous callers to `login route` in place of a 401, and back here once they have signed in.
   */
  redirect?: boolean;
  /** The older name of `redirect`. */
  shouldRedirect?: boolean;
  /**
   * Finds the user of an `x-auth-token` with `deserializeOrCreateUser(profile)`, so that a first call can
   * sign up.
   */
  allowRegistration?: boolean;
}

/** @internal */
export const AUTHENTICATED: Annotation<{
  redirect: boolean;
  allowRegistration: boolean;
  /** Marks the guard that a ModelResource's `owner` implies, which `@allowAnonymous` never lifts. */
  isRequired?: boolean;
}> = {
  name: 'authenticated',
  places: ['routes', 'route'],
};

/**
 * Requires a signed-in user, on one method or on every route of a class. An anonymous caller gets 401, or
 * with `{ redirect: true }` a redirect to `login route`.
 *
 * @example
 * ```ts
 * import { Resource, authenticated, type AuthenticatedContext } from 'ravel';
 *
 * @authenticated
 * class Profile extends Resource {
 *   constructor() {
 *     super('/profile');
 *   }
 *
 *   getAll(ctx: AuthenticatedContext) {
 *     return ctx.state.user;
 *   }
 * }
 * ```
 */
export const authenticated = bareOrCalled(AUTHENTICATED, (given) => {
  const options = readOptions(AUTHENTICATED, given, ['redirect', 'shouldRedirect', 'allowRegistration']);
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined && typeof value !== 'boolean')
      throw badArgument(AUTHENTICATED, `takes true or false for '${name}'`);
  }
  return {
    redirect: (options.redirect ?? options.shouldRedirect) === true,
    allowRegistration: options.allowRegistration === true,
  };
}) as ClassOrMethodDecorator & ((options?: AuthenticatedOptions) => ClassOrMethodDecorator);
