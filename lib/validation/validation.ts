import type { Feature } from '../app/feature';
import type { Handler } from '../http/handler';
import type { Route } from '../http/route';
import type { Runtime } from '../runtime';

export class Validation implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  inputStep(_route: Route, next: Handler): Handler {
    return next;
  }
  responseStep(_route: Route, next: Handler): Handler {
    return next;
  }
}
