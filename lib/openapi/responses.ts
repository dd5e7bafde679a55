import { STATUS_CODES } from 'node:http';
import type { DescribedResponse, JsonSchema } from '../../decorators/doc';
import { isEmptyStatus } from '../http/response';
import type { Slot } from './paths';
import { isOnly, wordsOf, type RouteSchemas } from './route-schemas';
import type { Guard } from './security';
import { mapValues } from './subschemas';
import type { Answer } from './types';

const TEXT = { type: 'string' };

const PROBLEM: JsonSchema = {
  id: 'Problem',
  description: 'An error, as RFC 9457 has it.',
  type: 'object',
  properties: {
    status: { type: 'integer' },
    title: TEXT,
    detail: TEXT,
    errors: {
      description: 'What is wrong with the input, and where.',
      type: 'array',
      items: {
        type: 'object',
        properties: {
          in: { ...TEXT, enum: ['params', 'query', 'headers', 'body'] },
          path: TEXT,
          message: TEXT,
        },
        required: ['in', 'path', 'message'],
      },
    },
  },
  required: ['status', 'title', 'detail'],
};

const titleOf = (status: number): string => STATUS_CODES[status] ?? `Status ${status}`;
const header = (name: string, type = 'string'): Answer['headers'] => ({ [name]: { schema: { type } } });

/** An error is text, unless the request accepts JSON. */
function failure(description: string, schemas: RouteSchemas): Answer {
  const content = {
    'application/problem+json': { schema: schemas.fromRavel(PROBLEM) },
    'text/plain': { schema: { ...TEXT } },
  };
  return { description, content };
}

function described(status: number, given: DescribedResponse, schemas: RouteSchemas): Answer {
  const { description = titleOf(status), schema, mediaType = 'application/json', headers } = given;
  return {
    ...(status >= 400 && !schema ? failure(description, schemas) : { description }),
    ...(schema && { content: { [mediaType]: { schema: schemas.fromDescription(schema) } } }),
    ...(headers && { headers: mapValues(headers, (each) => ({ schema: schemas.fromDescription(each) })) }),
  };
}

/** The answers that the verb implies, or the one that `@doc` names. */
function successes({ route, method }: Slot, schemas: RouteSchemas): Record<number, Answer> {
  const chosen = wordsOf(route).status;
  const status = chosen ?? (method === 'post' ? 201 : 200);
  const description = titleOf(status);
  if (isEmptyStatus(status)) return { [status]: { description } };
  if (status >= 300) return { [status]: { description, headers: header('Location') } };

  const body = schemas.whole('response');
  // Koa sends a string as it is, and not as JSON.
  const mediaType = body && isOnly('string', body) ? 'text/plain' : 'application/json';
  const answer: Answer = { description, content: { [mediaType]: { schema: body?.schema ?? {} } } };
  if (status === 201) answer.headers = header('Location');
  const mayBeEmpty = body ? body.types.has('null') : method !== 'get' && !chosen;
  return mayBeEmpty ? { [status]: answer, 204: { description: titleOf(204) } } : { [status]: answer };
}

/** The errors that Ravel itself can answer with, given the route's steps. */
function failures({ route, method, placeholders }: Slot, guard: Guard): Record<number, string | false> {
  const has = (step: string): boolean => route.steps.includes(step);
  const readsBody = has('body') && method !== 'get';
  const refusals = [
    has('authorize') && 'The user is not allowed to do this.',
    guard.checksOrigin && 'The session cookie was sent from an origin that is not trusted.',
  ];
  return {
    400: (has('validate') || readsBody || placeholders.length > 0) && 'The request is malformed or invalid.',
    // Even where strangers are redirected, a token client is not.
    401: has('authenticated') && 'Nobody is signed in.',
    403: refusals.filter(Boolean).join(' '),
    404: method === 'get' && placeholders.length > 0 && 'There is no such thing.',
    413: readsBody && 'The body is too large.',
    415: readsBody && "The body's charset or encoding is not supported.",
    429: has('rateLimit') && 'Too many requests. Retry-After says how many seconds to wait.',
    503: (has('transaction') || has('authenticated')) && 'The database or the store is busy, or down.',
  };
}

/** Every answer of an operation, by status. */
export function responsesOf(slot: Slot, schemas: RouteSchemas, guard: Guard): Record<string, Answer> {
  const { route, method } = slot;
  if (route.status) return { [route.status]: { description: titleOf(route.status) } };

  const given = Object.entries(schemas.described.responses ?? {}).map(
    ([key, each]) => [Number(key), each] as const,
  );
  const isOwn =
    !!schemas.enforced.response || !!wordsOf(route).status || given.every(([status]) => status >= 400);
  const responses: Record<string, Answer> = isOwn ? successes(slot, schemas) : {};

  if (guard.redirects) responses[302] = { description: 'Nobody is signed in.', headers: header('Location') };
  if (method === 'get' && route.steps.includes('cache')) responses[304] = { description: titleOf(304) };
  for (const [status, text] of Object.entries(failures(slot, guard))) {
    if (text) responses[status] = failure(text, schemas);
  }
  if (responses[429]) responses[429].headers = header('Retry-After', 'integer');
  for (const [status, each] of given) {
    if (status >= 400 || !isOwn) responses[status] = described(status, each, schemas);
  }
  return { ...responses, default: failure('Any other error.', schemas) };
}
