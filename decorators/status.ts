import { badArgument, decorator, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const STATUS: Annotation<number> = { name: 'status', places: ['routes', 'route'] };

/**
 * Sets a route's status on success, in place of the one that its verb implies. The OpenAPI document shows it
 * too. A handler that sets `ctx.status` overrules it.
 *
 * @example
 * ```ts
 * import { mapping, Routes, status } from 'ravel';
 *
 * class Search extends Routes {
 *   constructor() {
 *     super('/search');
 *   }
 *
 *   @status(200)
 *   @mapping('POST', '/')
 *   find() {
 *     return { hits: [] };
 *   }
 * }
 * ```
 */
export function status(code: number): ClassOrMethodDecorator {
  if (!Number.isInteger(code) || code < 200 || code > 399)
    throw badArgument(
      STATUS,
      'takes the status of a success, from 200 to 399: @status(202). For an error, throw one',
    );
  return decorator(STATUS, code);
}
