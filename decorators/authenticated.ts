import { bareOrCalled, readOptions, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** The signed-in user. Give it the app's type with `declare module 'ravel' { interface User { ... } }`. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface User {}

/** What authentication adds to `ctx`. */
export interface AuthContext {
  user?: User;
}

export interface AuthenticatedOptions {
  redirect?: boolean;
  shouldRedirect?: boolean;
  allowRegistration?: boolean;
}

/** @internal */
export const AUTHENTICATED: Annotation<AuthenticatedOptions> = {
  name: 'authenticated',
  places: ['routes', 'route'],
};

/** Lets only signed-in users through. */
export const authenticated = bareOrCalled(
  AUTHENTICATED,
  (options) =>
    readOptions(AUTHENTICATED, options, [
      'redirect',
      'shouldRedirect',
      'allowRegistration',
    ]) as AuthenticatedOptions,
) as ClassOrMethodDecorator & ((options?: AuthenticatedOptions) => ClassOrMethodDecorator);
