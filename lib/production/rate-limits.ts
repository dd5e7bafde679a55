import type { Feature } from '../app/feature';
import type { Handler } from '../http/handler';
import type { Route } from '../http/route';
import type { Runtime } from '../runtime';

export class RateLimits implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  step(_route: Route, next: Handler): Handler {
    return next;
  }
}
