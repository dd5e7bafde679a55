import { badArgument, decorator, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const TIMEOUT: Annotation<number> = { name: 'timeout', places: ['routes', 'route'] };

/** @internal Node runs a timer at once if its delay is any longer. */
export const MAX_TIMEOUT = 2 ** 31 - 1;

/** @internal */
export const isTimeout = (value: unknown): value is number =>
  typeof value === 'number' && value >= 0 && value <= MAX_TIMEOUT;

/**
 * Gives a route, a socket message or a job a deadline, in milliseconds. At the deadline the caller gets 503,
 * the transaction rolls back and `ctx.signal` aborts. `@timeout(0)` lifts the deadline of the class, or of
 * `'request timeout'`.
 *
 * @example
 * ```ts
 * import { Resource, timeout, type Context } from 'ravel';
 *
 * export default class Rates extends Resource {
 *   constructor() {
 *     super('/rates');
 *   }
 *
 *   @timeout(2000)
 *   getAll(ctx: Context) {
 *     return fetch('https://rates.example.com/today', { signal: ctx.signal });
 *   }
 * }
 * ```
 */
export function timeout(milliseconds: number): ClassOrMethodDecorator {
  if (!isTimeout(milliseconds))
    throw badArgument(TIMEOUT, `needs from 0 to ${MAX_TIMEOUT} milliseconds, as in @timeout(5000)`);
  return decorator(TIMEOUT, milliseconds);
}
