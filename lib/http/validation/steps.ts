// The two steps of `@validate`. Their code is loaded by the first endpoint that has one.
import type { Context } from '../../../decorators/context';
import { lastOf } from '../../../decorators/metadata';
import { VALIDATE } from '../../../decorators/validate';
import type { Handler } from '../server';
import { followedBy, type Endpoint, type Feature, type Step } from '../../core/kernel';

/** Parses the request, or the payload of a message or a job, into `input`. A failure is a 400. */
function inputStep(endpoint: Endpoint, next: Handler): Handler {
  const { response, ...schemas } = lastOf(VALIDATE, endpoint.decorations) ?? {};
  if (Object.keys(schemas).length === 0) return next;
  const { inputChecker } = require('./input') as typeof import('./input');
  return followedBy(inputChecker(endpoint, schemas), next);
}

/** Replaces the result of a success with its schema's output, or fails the invocation. */
function responseStep(endpoint: Endpoint, next: Handler): Handler {
  const schema = lastOf(VALIDATE, endpoint.decorations)?.response;
  if (!schema) return next;
  const { responseChecker } = require('./response') as typeof import('./response');
  return followedBy(next, responseChecker(endpoint, schema));
}

const STEPS: Step<Context>[] = [
  {
    name: 'validate',
    annotation: VALIDATE,
    place: 'validation',
    requires: ['result'],
    wrap: inputStep,
  },
  { name: 'response', place: 'result', requires: ['result'], wrap: responseStep },
];

/** The feature behind `@validate`. It needs nothing of the app, and keeps no state. */
export const VALIDATION: Feature = {
  steps: STEPS,
  operationFacts: ({ steps }) => ({
    responses: { 400: steps.includes('validate') && { description: 'The request is malformed or invalid.' } },
  }),
};
