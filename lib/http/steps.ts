import { BEFORE } from '../../decorators/before';
import { BODY } from '../../decorators/body';
import type { Context } from '../../decorators/context';
import type { Endpoint, OperationFacts, Step } from '../kernel';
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
      kinds: ['route'],
      wrap: (route: Route, next) => bodyStep(route, next, needs),
    },
    {
      name: 'before',
      annotation: BEFORE,
      place: 'middleware',
      kinds: ['route', 'websocket'],
      wrap: (route: Route, next) => beforeStep(route, next, needs),
    },
  ];
}

/** The errors that reading a body can give. */
export function bodyFacts({ steps }: Endpoint, method: string): OperationFacts | undefined {
  if (!steps.includes('body') || method === 'get') return undefined;
  return {
    responses: {
      400: { description: 'The request is malformed or invalid.' },
      413: { description: 'The body is too large.' },
      415: { description: "The body's charset or encoding is not supported." },
    },
  };
}
