import { badArgument, decorator, readOptions, type ClassOrMethodDecorator } from './adapter';
import { byteSize } from './byte-size';
import type { Annotation } from './metadata';

/** @internal */
export const BODY: Annotation<{ limit: number } | false> = { name: 'body', places: ['routes', 'route'] };

/**
 * Sets a route's body limit, in bytes or as text such as `'10mb'`. The limit also binds a parser of the route's
 * own. `@body(false)` leaves the request's stream unread.
 *
 * @example
 * ```ts
 * import { body, mapping, Routes, type Context } from 'ravel';
 *
 * class Imports extends Routes {
 *   constructor() {
 *     super('/imports');
 *   }
 *
 *   @body({ limit: '10mb' })
 *   @mapping('POST', '/')
 *   add(ctx: Context) {
 *     return { characters: ctx.request.rawBody?.length };
 *   }
 * }
 * ```
 */
export function body(options: { limit: number | string } | false): ClassOrMethodDecorator {
  if (options === false) return decorator(BODY, false);
  const limit = byteSize(readOptions(BODY, options, ['limit']).limit);
  if (limit === undefined) throw badArgument(BODY, "takes false, or a limit in bytes: { limit: '10mb' }");
  return decorator(BODY, { limit });
}
