import type { Feature } from '../app/feature';
import type { Handler } from '../http/handler';
import type { Route } from '../http/route';
import type { Runtime } from '../runtime';
import type { Cache } from './exports';

export class ResponseCache implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  readonly cache = {} as Cache;
  step(_route: Route, next: Handler): Handler {
    return next;
  }
  invalidatesStep(_route: Route, next: Handler): Handler {
    return next;
  }
}
