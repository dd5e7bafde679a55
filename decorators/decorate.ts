import type { Class } from './metadata';
import { UsageError } from './usage-error';

type AnyDecorator = (...args: never[]) => unknown;

function applyAll(decorators: readonly AnyDecorator[], where: string, ...args: unknown[]): void {
  const isList = Array.isArray(decorators);
  if (!isList || decorators.some((each) => typeof each !== 'function')) {
    throw new UsageError('RAVEL_DECORATOR_ARGUMENT', `decorate() needs an array of decorators for ${where}.`);
  }
  for (const each of decorators.toReversed()) {
    if (typeof (each as (...args: unknown[]) => unknown)(...args) === 'function' && args.length > 1) {
      throw new UsageError('RAVEL_DECORATOR_ARGUMENT', `A decorator of ${where} lacks its arguments.`);
    }
  }
}

function inheritedDescriptor(prototype: object | null, name: string): PropertyDescriptor | undefined {
  if (!prototype) return undefined;
  return (
    Object.getOwnPropertyDescriptor(prototype, name) ??
    inheritedDescriptor(Object.getPrototypeOf(prototype) as object | null, name)
  );
}

/**
 * Applies decorators in plain JavaScript, with no compiler. Each list acts as if it were written top to
 * bottom above the class or the named member. Returns the class.
 *
 * @example
 * ```ts
 * import { decorate, interval, Module } from 'ravel';
 *
 * class Sweeper extends Module {
 *   sweep() {
 *     this.log.info('Sweeping');
 *   }
 * }
 *
 * decorate(Sweeper, [], { sweep: [interval(60_000)] });
 * ```
 */
export function decorate<C extends Class>(
  Class: C,
  classDecorators: readonly AnyDecorator[] = [],
  memberDecorators: Readonly<Record<string, readonly AnyDecorator[]>> = {},
): C {
  if (typeof Class !== 'function') {
    throw new UsageError('RAVEL_DECORATOR_ARGUMENT', 'decorate() takes a class as its first argument.');
  }
  const prototype = Class.prototype as object;
  for (const [name, decorators] of Object.entries(memberDecorators)) {
    applyAll(decorators, `${Class.name}.${name}`, prototype, name, inheritedDescriptor(prototype, name));
  }
  applyAll(classDecorators, Class.name, Class);
  return Class;
}
