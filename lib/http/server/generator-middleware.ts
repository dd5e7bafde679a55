// Runs Koa 1 middleware, `function* (next) { yield next; }`, which Ravel 0.2x apps use.
import type { Middleware } from '../../../decorators/before';
import { UsageError } from '../../../decorators/usage-error';
import { tagOf } from './body-kinds';

type Steps = Generator<unknown, unknown, unknown>;
type Thunk = (done: (error: unknown, ...results: unknown[]) => void) => void;

/** Waits for whatever Koa 1 lets middleware yield: a promise, a generator, a thunk, or a collection of them. */
async function settle(yielded: unknown, self: unknown): Promise<unknown> {
  if (tagOf(yielded) === 'Generator') return run(yielded as Steps, self);
  if (tagOf(yielded) === 'GeneratorFunction') return run((yielded as () => Steps).call(self), self);
  if (tagOf(yielded) === 'AsyncFunction') return (yielded as () => unknown).call(self);
  if (typeof yielded === 'function') {
    const { error, results } = await new Promise<{ error: unknown; results: unknown[] }>((resolve) =>
      (yielded as Thunk).call(self, (error, ...results) => resolve({ error, results })),
    );
    if (error) throw error as Error;
    return results.length > 1 ? results : results[0];
  }
  if (Array.isArray(yielded)) return Promise.all(yielded.map((each) => settle(each, self)));
  if (typeof yielded !== 'object' || yielded === null) return yielded;
  if (Object.getPrototypeOf(yielded) !== Object.prototype || 'then' in yielded) return yielded;
  const entries = Object.entries(yielded).map(
    async ([key, value]) => [key, await settle(value, self)] as const,
  );
  return Object.fromEntries(await Promise.all(entries));
}

async function run(steps: Steps, self: unknown): Promise<unknown> {
  let step = steps.next();
  while (!step.done) {
    step = await settle(step.value, self).then(
      (value) => steps.next(value),
      (error: unknown) => steps.throw(error),
    );
  }
  return step.value;
}

/** Koa 1's `next` is a generator, so that both `yield next` and `yield* next` run the rest of the request. */
function* downstream(next: () => Promise<void>): Steps {
  return yield next();
}

/**
 * Turns a generator function into ordinary middleware, and gives `undefined` for any other function. As in
 * Koa 1, the generator's `this` is the `ctx`. `where` names the caller in the error for an async generator.
 */
export function fromGenerator(middleware: Middleware, where: string): Middleware | undefined {
  if (tagOf(middleware) === 'AsyncGeneratorFunction') {
    throw new UsageError(
      'RAVEL_NOT_MIDDLEWARE',
      `${where} was given an async generator function, which can't be middleware. Write it as async (ctx, next) => { await next(); }.`,
    );
  }
  if (tagOf(middleware) !== 'GeneratorFunction') return undefined;
  const start = middleware as (...args: unknown[]) => Steps;
  return function (this: unknown, ctx, next) {
    // A generator that declares `(ctx, next)` was written for co.wrap, and gets those arguments.
    const steps = start.length >= 2 ? start.call(this, ctx, next) : start.call(ctx, downstream(next));
    return run(steps, ctx);
  };
}
