import type { Context } from '../../decorators/context';
import { lastOf } from '../../decorators/metadata';
import { RATE_LIMIT } from '../../decorators/rate-limit';
import type { Feature } from '../app/feature';
import type { Handler } from '../http/handler';
import type { Route } from '../http/route';
import type { Runtime } from '../runtime';
import type { Limiter, Rule } from './limiter';

/** Tagged, so that a client can't choose a key that uses up another's address. */
function keyOf(ctx: Context, chosen: unknown): string {
  if (chosen === undefined || chosen === null) return `ip ${ctx.ip}`;
  return `key ${typeof chosen === 'object' ? JSON.stringify(chosen) : (chosen as string)}`;
}

/** The step of `@rateLimit`. */
export class RateLimits implements Feature {
  readonly #runtime: Runtime;
  readonly #ofHandlers: { route: Route; limiter: Limiter }[] = [];

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  stop(): void {
    this.#ofHandlers.length = 0;
  }

  /** A count for each key, shared across replicas. */
  limiter(rule: Rule): Limiter {
    const { Limiter } = require('./limiter') as typeof import('./limiter');
    return new Limiter(this.#runtime, rule);
  }

  step(route: Route, next: Handler): Handler {
    const options = lastOf(RATE_LIMIT, route.decorations);
    if (!options) return next;
    const { limit, per, key } = options;
    // A handler with several paths has one allowance, or each path would add to it.
    const twin = this.#ofHandlers.find(
      (each) => each.route.part === route.part && each.route.member === route.member,
    );
    const limiter = twin?.limiter ?? this.limiter({ name: `${route.verb} ${route.path}`, limit, per });
    this.#ofHandlers.push({ route, limiter });
    return async (ctx) => {
      await limiter.consume(keyOf(ctx, await key?.(ctx)));
      await next(ctx);
    };
  }
}
