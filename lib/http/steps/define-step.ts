import { decorator, isApplication, type ClassOrMethodDecorator } from '../../../decorators/adapter';
import type { Middleware } from '../../../decorators/before';
import type { Annotation, Decoration } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { ROLE } from '../../core/container';

/** Where a step of your own runs. */
export interface StepOptions {
  /**
   * - `first` is before the rate limit and the guards.
   * - `guarded` is after the guards, and before the body is read.
   * - `handler` is innermost: after validation and inside the transaction. A cache hit skips it.
   */
  at: 'first' | 'guarded' | 'handler';
}

/** One use of a step's decorator, with the arguments that it was given. */
export interface StepUse extends StepOptions {
  readonly name: string;
  make(instance: unknown): unknown;
}

const PLACES: readonly unknown[] = ['first', 'guarded', 'handler'];

// The symbol is registered, so that a plugin with its own copy of the package is understood too.
const IS_STEP = Symbol.for('ravel.step');

/** Whether a decorator came from `defineStep`. */
export const isStepUse = (decoration: Decoration): decoration is Decoration<StepUse> =>
  IS_STEP in decoration.annotation;

/** Whether the factory was written as `@name`, with no parentheses, and so was handed what it decorates. */
function lacksCall(args: readonly unknown[], takesArguments: boolean): boolean {
  if (!isApplication(args)) return false;
  const [target, second] = args;
  if (typeof second === 'object') return true;
  // A function or an object may also be a real argument, so only a class or a prototype counts.
  if (second === undefined) return !takesArguments && ROLE in (target as object);
  return (target as object).constructor?.prototype === target;
}

/**
 * Makes a decorator of your own for routes and their classes. `make` gets the decorator's arguments, runs
 * once for each route in `init()`, and returns Koa middleware. In both, `this` is the route's instance.
 *
 * @example
 * ```ts
 * import { defineStep, Resource } from 'ravel';
 *
 * const audited = defineStep('audit', { at: 'handler' }, (action: string) => async (ctx, next) => {
 *   await next();
 *   console.log(action, ctx.state.user);
 * });
 *
 * class Refunds extends Resource {
 *   constructor() {
 *     super('/refunds');
 *   }
 *
 *   @audited('refund')
 *   post() {}
 * }
 * ```
 */
export function defineStep<Args extends unknown[]>(
  name: string,
  options: StepOptions,
  make: (...args: Args) => Middleware,
): (...args: Args) => ClassOrMethodDecorator {
  const { at, ...unknown } = Object(options) as StepOptions;
  const hasOptions = PLACES.includes(at) && Object.keys(unknown).length === 0;
  if (typeof name !== 'string' || !name || !hasOptions || typeof make !== 'function') {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      "defineStep() takes a name, { at: 'first', 'guarded' or 'handler' }, and a function that returns middleware.",
    );
  }
  // Annotations are told apart by name. The suffix keeps a step named `cache` from being taken for @cache.
  const annotation: Annotation<StepUse> & { [IS_STEP]: true } = {
    name: `${name} step`,
    places: ['routes', 'route'],
    stacks: true,
    [IS_STEP]: true,
  };
  return (...args) => {
    if (lacksCall(args, make.length > 0)) {
      throw new UsageError(
        'RAVEL_DECORATOR_ARGUMENT',
        `The decorator of the step '${name}' lacks its parentheses. Call it, even with no arguments.`,
      );
    }
    return decorator(annotation, { name, at, make: (instance) => make.apply(instance, args) });
  };
}
