import type { Feature } from '../app/feature';
import type { Handler } from '../http/handler';
import type { Route } from '../http/route';
import type { Runtime } from '../runtime';
import type { AuthenticationProvider } from './exports';

export class Auth implements Feature {
  constructor(readonly runtime: Runtime) {
    runtime.parameters.register({ 'app route': { default: '/' }, 'login route': { default: '/login' } });
  }

  stop(): void {}

  readonly providers: AuthenticationProvider[] = [];
  layer(next: Handler): Handler {
    return next;
  }
  authenticatedStep(_route: Route, next: Handler): Handler {
    return next;
  }
  authorizeStep(_route: Route, next: Handler): Handler {
    return next;
  }
}
