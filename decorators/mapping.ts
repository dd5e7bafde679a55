import { badArgument, decorator, type ClassDecorator, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

const VERBS = ['GET', 'POST', 'PUT', 'DELETE', 'PATCH', 'ALL'] as const;

/** An HTTP method, or `ALL` for every method that has no mapping of its own on the path. */
export type Verb = (typeof VERBS)[number];

/** @internal */
export const MAPPING: Annotation<{ verb: Verb; path: string; status: number | undefined }> = {
  name: 'mapping',
  places: ['routes', 'route'],
  stacks: true,
};

/**
 * Makes a method handle a verb and a path, which is relative to the class's base path. On a class, it makes
 * that verb and path answer 501.
 *
 * @example
 * ```ts
 * import { mapping, Routes, type Context } from 'ravel';
 *
 * class Books extends Routes {
 *   constructor() {
 *     super('/books');
 *   }
 *
 *   @mapping('GET', ':id/reviews')
 *   reviews(ctx: Context) {
 *     return { book: ctx.params.id, reviews: [] };
 *   }
 * }
 * ```
 */
export function mapping(verb: Verb | Lowercase<Verb>, path?: string): ClassOrMethodDecorator;
/** On a class, makes a verb and a path answer with a fixed status, without a handler. */
export function mapping(verb: Verb | Lowercase<Verb>, path: string, status: number): ClassDecorator;
export function mapping(given: string, path = '/', status?: number): ClassOrMethodDecorator {
  const verb = VERBS.find((each) => typeof given === 'string' && each === given.toUpperCase());
  if (!verb) throw badArgument(MAPPING, `needs a verb first, one of ${VERBS.join(', ')}`);
  if (typeof path !== 'string') throw badArgument(MAPPING, "takes its path as a string, such as ':id'");
  if (status !== undefined && !(Number.isInteger(status) && status >= 200 && status <= 599)) {
    throw badArgument(MAPPING, 'takes a status from 200 to 599');
  }
  return decorator(MAPPING, { verb, path, status });
}
