import { badArgument, decorator, readOptions, type ClassOrMethodDecorator } from './adapter';
import { byteSize } from './byte-size';
import type { Annotation } from './metadata';

/** @internal */
export const BODY: Annotation<{ limit: number } | false> = { name: 'body', places: ['routes', 'route'] };

/** Changes a route's body limit (bytes, or `'10mb'`). `@body(false)` leaves the request's stream unread. */
export function body(options: { limit: number | string } | false): ClassOrMethodDecorator {
  if (options === false) return decorator(BODY, false);
  const limit = byteSize(readOptions(BODY, options, ['limit']).limit);
  if (limit === undefined) throw badArgument(BODY, "takes false, or a limit in bytes: { limit: '10mb' }");
  return decorator(BODY, { limit });
}
