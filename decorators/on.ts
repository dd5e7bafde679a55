import { badArgument, decorator, readOptions, type MethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const ON: Annotation<{ name: string; broadcast: boolean }> = {
  name: 'on',
  places: ['method'],
  stacks: true,
};

/**
 * Calls the method with each such event's payload: in the replica that emitted, or with `broadcast` in all.
 * A crash can lose the event. For work that must happen, use `@job({ on })` from `ravel/jobs`.
 *
 * @example
 * ```ts
 * import { Module, on } from 'ravel';
 *
 * class Prices extends Module {
 *   known = new Map<number, number>();
 *
 *   @on('products.updated', { broadcast: true })
 *   forget(product: { id: number }) {
 *     this.known.delete(product.id);
 *   }
 * }
 * ```
 */
export function on(name: string, options?: { broadcast?: boolean }): MethodDecorator {
  if (typeof name !== 'string' || name === '')
    throw badArgument(ON, "needs an event's name: @on('order.placed')");
  const { broadcast = false } = readOptions(ON, options, ['broadcast']);
  if (typeof broadcast !== 'boolean') throw badArgument(ON, 'takes true or false for broadcast');
  return decorator(ON, { name, broadcast });
}
