import type { Middleware } from '../../../decorators/before';
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf, RavelError } from '../../core/errors';
import { around, withMiddleware, type Handler } from '../server';
import { hasTrait, type Endpoint, type Feature, type Kernel, type Step } from '../../core/kernel';
import { isStepUse, type StepUse } from './define-step';

function middlewareOf(use: StepUse, { part, member }: Endpoint): Middleware {
  const where = `The step '${use.name}' on ${part.where(member)}`;
  let made;
  try {
    made = use.make(part.instance);
  } catch (cause) {
    throw new UsageError('RAVEL_DECORATOR_ARGUMENT', `${where} could not be made: ${messageOf(cause)}`, {
      cause,
    });
  }
  if (typeof made === 'function') return made as Middleware;
  // Middleware given in place of `make` has just been called with no ctx, and is about to reject.
  if (made instanceof Promise) made.catch(() => {});
  throw new UsageError(
    'RAVEL_NOT_MIDDLEWARE',
    `${where} gave no middleware. The last argument of defineStep() looks like (...args) => async (ctx, next) => {}.`,
  );
}

/**
 * Runs a step on a connection, a message or a job. A step that was written for routes may refuse by setting
 * `ctx.status`, by not calling `next()`, or after catching a guard's error. None of those may pass for a success.
 */
function withoutResponse(middleware: Middleware, endpoint: Endpoint, next: Handler): Handler {
  const canSkip = !hasTrait(endpoint, 'caller');
  const canAnswer = hasTrait(endpoint, 'result');
  return async (ctx) => {
    let isDone = false;
    let caught: { error: unknown } | undefined;
    await around(middleware, async () => {
      try {
        await next(ctx);
        isDone = true;
      } catch (error) {
        caught = { error };
        throw error;
      }
    })(ctx);
    const { status, body } = ctx as { status?: number; body: unknown };
    if (status !== undefined && status >= 400)
      throw new RavelError(typeof body === 'string' ? body : undefined, status, { cause: caught?.error });
    // A step may skip a job, or answer a message itself.
    if (isDone || canSkip || (canAnswer && body !== undefined)) return;
    throw caught ? caught.error : new RavelError(undefined, 403);
  };
}

function wrap(use: StepUse, endpoint: Endpoint, next: Handler, logs: Needs['logs']): Handler {
  const hasRequest = hasTrait(endpoint, 'request');
  // Connecting to a channel is guarded as a request is, but it has no handler to stand around.
  if (use.at === 'handler' && !hasRequest && !hasTrait(endpoint, 'result')) return next;
  const middleware = middlewareOf(use, endpoint);
  if (!hasRequest) return withoutResponse(middleware.bind(endpoint.part.instance), endpoint, next);
  return withMiddleware(endpoint, [{ label: `The step '${use.name}'`, middleware }], next, logs);
}

type Needs = Pick<Kernel, 'logs'>;

/** Gives the kernel one step for each use of a decorator that `defineStep` made. */
export function customSteps({ logs }: Needs): Feature {
  const stepOf = (use: StepUse): Step<Context> => ({
    name: use.name,
    place: use.at,
    requires: [],
    wrap: (endpoint, next) => wrap(use, endpoint, next, logs),
  });
  return { steps: ({ decorations }) => decorations.filter(isStepUse).map(({ value }) => stepOf(value)) };
}
