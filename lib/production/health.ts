import type { Feature } from '../app/feature';
import type { Handler } from '../http/handler';
import type { Runtime } from '../runtime';

export class Health implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  layer(next: Handler): Handler {
    return next;
  }
}
