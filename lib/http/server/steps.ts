import { BEFORE } from '../../../decorators/before';
import { BODY } from '../../../decorators/body';
import type { Context } from '../../../decorators/context';
import { lastOf } from '../../../decorators/metadata';
import { STATUS } from '../../../decorators/status';
import type { Endpoint, OperationFacts, Step } from '../../core/kernel';
import { beforeStep } from './before';
import { bodyStep } from './body';
import type { HttpNeeds } from './needs';
import type { Route } from './route';

/** The steps that only a request has. */
export function httpSteps(needs: HttpNeeds): Step<Context>[] {
  return [
    {
      name: 'body',
      annotation: BODY,
      place: 'reading',
      requires: ['response'],
      wrap: (route: Route, next) => bodyStep(route, next, needs),
    },
    // The route's handler applies @status. It is listed here so that using it on a job or a message is refused.
    {
      name: 'status',
      annotation: STATUS,
      place: 'handler',
      requires: ['response'],
      wrap: (_route, next) => next,
    },
    {
      name: 'before',
      annotation: BEFORE,
      place: 'middleware',
      requires: ['request'],
      wrap: (route: Route, next) => beforeStep(route, next, needs),
    },
  ];
}

const BODY_RESPONSES = {
  400: { description: 'The request is malformed or invalid.' },
  413: { description: 'The body is too large.' },
  415: { description: "The body's charset or encoding is not supported." },
};

/** A route's declared status, and the errors that reading its body can give. */
export function httpFacts({ steps, decorations }: Endpoint, method: string): OperationFacts {
  const successStatus = lastOf(STATUS, decorations);
  const readsBody = steps.includes('body') && method !== 'get';
  return { ...(successStatus && { successStatus }), ...(readsBody && { responses: BODY_RESPONSES }) };
}
