import { badArgument, decorator, type ClassOrMethodDecorator } from './adapter';
import type { Context } from './context';
import type { Annotation } from './metadata';

/** Koa middleware. Declared as a method so that middleware typed for another `ctx` fits too. */
export type Middleware = { run(ctx: Context, next: () => Promise<void>): unknown }['run'];

/** @internal */
export const BEFORE: Annotation<readonly (Middleware | string)[]> = {
  name: 'before',
  places: ['routes', 'route'],
  stacks: true,
};

/** Runs Koa middleware before the handler. A name is looked up on the instance, then as for `@inject`. */
export function before(...middleware: (Middleware | string)[]): ClassOrMethodDecorator {
  const isUsable = (each: unknown): boolean =>
    typeof each === 'function' || (typeof each === 'string' && !!each);
  if (middleware.length === 0 || !middleware.every(isUsable)) {
    throw badArgument(
      BEFORE,
      'takes one or more middleware functions, or their names. An undefined one often comes from a circular import',
    );
  }
  return decorator(BEFORE, middleware);
}
