import { badArgument, decorator, type ClassOrMethodDecorator } from './adapter';
import type { Context } from './context';
import type { Annotation } from './metadata';

/** Names a group of cached responses: `'orders'`, or a function of the request that gives one name or several. */
export type Tag<Ctx = Context> = string | ((ctx: Ctx) => string | readonly string[]);

/** @internal */
export const INVALIDATES: Annotation<Tag[]> = {
  name: 'invalidates',
  places: ['routes', 'route'],
  stacks: true,
};

/** @internal */
export const isNameOrFunction = (value: unknown): boolean =>
  typeof value === 'function' || (typeof value === 'string' && value !== '');

/**
 * Drops the cached responses with these tags, after the commit and before the response. It works on routes, socket
 * messages and jobs. On a class it covers every handler but those of GET and HEAD.
 *
 * @example
 * ```ts
 * import { invalidates, Resource, transaction, type Context } from 'ravel';
 *
 * class Products extends Resource {
 *   @transaction
 *   @invalidates('products', (ctx) => `product:${ctx.params.id}`)
 *   put(ctx: Context) {
 *     return ctx.request.body;
 *   }
 * }
 * ```
 */
export function invalidates(...tags: [Tag, ...Tag[]]): ClassOrMethodDecorator;
/** The same for a socket message or a job, whose tag functions declare the type of their `ctx`. */
export function invalidates<Ctx>(...tags: [Tag<Ctx>, ...Tag<Ctx>[]]): ClassOrMethodDecorator;
export function invalidates(...tags: Tag[]): ClassOrMethodDecorator {
  const isClass = (tag: Tag): boolean => typeof tag === 'function' && /^class\b/.test(String(tag));
  if (tags.length === 0 || !tags.every(isNameOrFunction) || tags.some(isClass)) {
    throw badArgument(
      INVALIDATES,
      "takes one or more tags, each text or a function of ctx: @invalidates('orders')",
    );
  }
  return decorator(INVALIDATES, tags);
}
