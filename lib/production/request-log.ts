import type { Feature } from '../app/feature';
import type { Runtime } from '../runtime';
import type { Context } from '../../decorators/context';

export class RequestLog implements Feature {
  constructor(readonly runtime: Runtime) {}

  stop(): void {}

  around(run: (ctx: Context) => void): (ctx: Context) => void {
    return run;
  }
}
