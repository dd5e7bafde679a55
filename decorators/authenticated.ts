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
  /** Signs the user in, under a new session id. Inside a transaction, that follows the commit. */
  login(user: User): Promise<void>;
  /** Signs the user out, and destroys the session. */
  logout(): Promise<void>;
}

/** The options of `@authenticated`. */
export interface AuthenticatedOptions {
  /** Sends strangers to `login route`, and back once they have signed in, in place of a 401. */
  redirect?: boolean;
  /** The older name of `redirect`. */
  shouldRedirect?: boolean;
  /** Finds a token client's user with `deserializeOrCreateUser(profile)`. */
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

/** Lets only signed-in users through. Strangers get 401. */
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
