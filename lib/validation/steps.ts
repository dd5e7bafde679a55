// The two steps of `@validate`. Their code is loaded by the first route that has one.
import { lastOf } from '../../decorators/metadata';
import { VALIDATE } from '../../decorators/validate';
import { followedBy, type Handler } from '../http/handler';
import type { Route } from '../http/route';

/** Parses the request into `ctx.input`, or answers 400. */
export function inputStep(route: Route, next: Handler): Handler {
  const { response, ...schemas } = lastOf(VALIDATE, route.decorations) ?? {};
  if (Object.keys(schemas).length === 0) return next;
  const { inputChecker } = require('./input') as typeof import('./input');
  return followedBy(inputChecker(route, schemas), next);
}

/** Replaces the body of a success with its schema's output, or fails the request. */
export function responseStep(route: Route, next: Handler): Handler {
  const schema = lastOf(VALIDATE, route.decorations)?.response;
  if (!schema) return next;
  const { responseChecker } = require('./response') as typeof import('./response');
  return followedBy(next, responseChecker(route, schema));
}
