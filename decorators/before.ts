import { badArgument, decorator, type ClassOrMethodDecorator } from './adapter';
import type { Context } from './context';
import { isNameOrFunction } from './invalidates';
import type { Annotation } from './metadata';

/** Koa middleware. The type is taken from a method, so that middleware typed for another `ctx` is accepted too. */
export type Middleware = { run(ctx: Context, next: () => Promise<void>): unknown }['run'];

/** @internal */
export const BEFORE: Annotation<readonly (Middleware | string)[]> = {
  name: 'before',
  places: ['routes', 'route'],
  stacks: true,
};

/**
 * Runs Koa middleware before a handler, or before every handler of a class. A name is looked up among the
 * instance's members first, and then among the names that `@inject` knows.
 *
 * @example
 * ```ts
 * import { before, Resource, type Middleware } from 'ravel';
 *
 * const noStore: Middleware = async (ctx, next) => {
 *   ctx.set('Cache-Control', 'no-store');
 *   await next();
 * };
 *
 * class Books extends Resource {
 *   constructor() {
 *     super('/books');
 *   }
 *
 *   @before(noStore)
 *   getAll() {
 *     return [];
 *   }
 * }
 * ```
 */
export function before(...middleware: (Middleware | string)[]): ClassOrMethodDecorator {
  if (middleware.length === 0 || !middleware.every(isNameOrFunction)) {
    throw badArgument(
      BEFORE,
      'takes one or more middleware functions, or their names. An undefined one often comes from a circular import',
    );
  }
  return decorator(BEFORE, middleware);
}
