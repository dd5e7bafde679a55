import type { Runtime } from '../runtime';
import { inputStep, responseStep } from '../validation/steps';
import { beforeStep, hasBefore } from './before';
import { bodyStep } from './body';
import type { Handler } from './handler';
import type { Route } from './route';
import { handlerOf } from './status';

/** Wraps the rest of a route's chain, once, at `init()`. A route that doesn't need it gets `next` back. */
export type Step = (route: Route, next: Handler, runtime: Runtime) => Handler | Promise<Handler>;

const transactionStep: Step = (route, next, { transactions }) => transactions.step(route, next);

/** Every step that a route can have, in the order they run. */
const STEPS: readonly (readonly [name: string, step: Step])[] = [
  ['rateLimit', (route, next, { rateLimits }) => rateLimits.step(route, next)],
  ['authenticated', (route, next, { auth }) => auth.authenticatedStep(route, next)],
  ['authorize', (route, next, { auth }) => auth.authorizeStep(route, next)],
  ['body', bodyStep],
  // Middleware may use the transaction. With none, it opens last: bad input and hits take no connection.
  [
    'transaction',
    (route, next, runtime) => (hasBefore(route) ? transactionStep(route, next, runtime) : next),
  ],
  ['before', beforeStep],
  ['validate', inputStep],
  ['cache', (route, next, { responseCache }) => responseCache.step(route, next)],
  [
    'transaction',
    (route, next, runtime) => (hasBefore(route) ? next : transactionStep(route, next, runtime)),
  ],
  ['invalidates', (route, next, { responseCache }) => responseCache.invalidatesStep(route, next)],
  ['response', responseStep],
];

/** Composes a route's chain, and notes on the route which steps it has. */
export async function chainOf(route: Route, runtime: Runtime): Promise<Handler> {
  let chain = handlerOf(route);
  if (route.status !== undefined) return chain;
  for (const [name, step] of STEPS.toReversed()) {
    const made = step(route, chain, runtime);
    const wrapped = typeof made === 'function' ? made : await made;
    if (wrapped !== chain) route.steps.unshift(name);
    chain = wrapped;
  }
  return chain;
}
