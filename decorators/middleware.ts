import { badArgument, decorator, type MethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const MIDDLEWARE: Annotation<string> = { name: 'middleware', places: ['module method'], stacks: true };

/**
 * Registers a Module's method as Koa middleware, which `@before(name)` and `@inject(name)` can then use.
 *
 * @example
 * ```ts
 * import { middleware, Module, type Context } from 'ravel';
 *
 * class Audit extends Module {
 *   @middleware('audit')
 *   async record(ctx: Context, next: () => Promise<void>) {
 *     await next();
 *     this.log.info('%s %s', ctx.method, ctx.path);
 *   }
 * }
 * ```
 */
export function middleware(name: string): MethodDecorator {
  if (typeof name !== 'string' || !name) throw badArgument(MIDDLEWARE, "needs a name: @middleware('audit')");
  return decorator(MIDDLEWARE, name);
}
