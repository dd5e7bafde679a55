import { badArgument, decorator, isApplication, readOptions, type ClassOrMethodDecorator } from './adapter';
import type { Context } from './context';
import type { Annotation } from './metadata';

type Key = string | number | null | undefined;

/** The options of `@rateLimit`. */
export interface RateLimitOptions<Ctx = Context> {
  /** How many requests each key may make in one window. */
  limit: number;
  /** The window's length in seconds. */
  per: number;
  /** What to count by. It is `ctx.ip` by default, and when this gives `null` or `undefined`. */
  key?: (ctx: Ctx) => Key | Promise<Key>;
}

/** @internal */
export const RATE_LIMIT: Annotation<RateLimitOptions> = { name: 'rateLimit', places: ['routes', 'route'] };

const MAX_WINDOW = 366 * 24 * 60 * 60;
const EXAMPLE = '@rateLimit({ limit: 100, per: 60 })';

/**
 * Answers 429 to a caller who makes more than `limit` requests in `per` seconds, across all replicas.
 *
 * @example
 * ```ts
 * import { rateLimit, Resource } from 'ravel';
 *
 * class Reports extends Resource {
 *   @rateLimit({ limit: 5, per: 60, key: (ctx) => ctx.params.id })
 *   put() {}
 * }
 * ```
 */
export function rateLimit(options: RateLimitOptions): ClassOrMethodDecorator;
/** The same for a socket message, whose `key` function declares the type of its `ctx`. */
export function rateLimit<Ctx>(options: RateLimitOptions<Ctx>): ClassOrMethodDecorator;
export function rateLimit(...args: unknown[]): ClassOrMethodDecorator {
  if (isApplication(args)) throw badArgument(RATE_LIMIT, `needs its options: ${EXAMPLE}`);
  const { limit, per, key } = readOptions(RATE_LIMIT, args[0], ['limit', 'per', 'key']);
  if (!Number.isSafeInteger(limit) || (limit as number) < 1)
    throw badArgument(RATE_LIMIT, `needs a limit that is a whole number, 1 or more: ${EXAMPLE}`);
  if (typeof per !== 'number' || !(per > 0 && per <= MAX_WINDOW))
    throw badArgument(RATE_LIMIT, `needs per in seconds, above 0 and a year at most: ${EXAMPLE}`);
  if (key !== undefined && typeof key !== 'function')
    throw badArgument(RATE_LIMIT, "takes a function for key: (ctx) => ctx.get('x-api-key')");
  return decorator(RATE_LIMIT, { limit, per, key } as RateLimitOptions);
}
