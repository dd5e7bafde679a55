import { STATUS_CODES } from 'node:http';
import type { DescribedResponse, JsonSchema } from '../../../decorators/doc';
import { isEmptyStatus } from '../server';
import type { Components } from './components';
import type { RouteOperation } from './paths';
import { docOptionsOf, type RouteSchemas } from './route-schemas';
import type { Facts } from './facts';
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
const LOCATION_HEADER = { Location: { schema: TEXT } };

/** An error is text, unless the request accepts JSON. */
export function failure(description: string, components: Components): Answer {
  const content = {
    'application/problem+json': {
      schema: components.adopt(PROBLEM, { root: PROBLEM, side: 'ravel', label: '' }),
    },
    'text/plain': { schema: TEXT },
  };
  return { description, content };
}

function described(status: number, given: DescribedResponse, schemas: RouteSchemas): Answer {
  const { description = titleOf(status), schema, mediaType = 'application/json', headers } = given;
  return {
    ...(status >= 400 && !schema ? failure(description, schemas.components) : { description }),
    ...(schema && { content: { [mediaType]: { schema: schemas.fromDescription(schema) } } }),
    ...(headers && { headers: mapValues(headers, (each) => ({ schema: schemas.fromDescription(each) })) }),
  };
}

/** The success responses: those that the verb implies, or the status that `@status` or `@doc` has chosen. */
function successes(
  { method }: RouteOperation,
  schemas: RouteSchemas,
  chosen: number | undefined,
): Record<number, Answer> {
  const status = chosen ?? (method === 'post' ? 201 : 200);
  const description = titleOf(status);
  if (isEmptyStatus(status)) return { [status]: { description } };
  if (status >= 300) return { [status]: { description, headers: LOCATION_HEADER } };

  const body = schemas.whole('response');
  // Koa sends a string as it is, and not as JSON.
  const mediaType = body?.types.size === 1 && body.types.has('string') ? 'text/plain' : 'application/json';
  const answer: Answer = { description, content: { [mediaType]: { schema: body?.schema ?? {} } } };
  if (status === 201) answer.headers = LOCATION_HEADER;
  const mayBeEmpty = body ? body.types.has('null') : method !== 'get' && !chosen;
  return mayBeEmpty ? { [status]: answer, 204: { description: titleOf(204) } } : { [status]: answer };
}

/** Every response of an operation, by status. */
export function responsesOf(
  source: RouteOperation,
  schemas: RouteSchemas,
  facts: Facts,
): Record<string, Answer> {
  const { route, method, placeholders } = source;
  if (route.status) return { [route.status]: { description: titleOf(route.status) } };

  const given = Object.entries(schemas.described.responses ?? {}).map(
    ([key, each]) => [Number(key), each] as const,
  );
  const chosen = facts.successStatus ?? docOptionsOf(route).status;
  // A generated handler describes its own success, unless the app has given it a schema or a status.
  const infersSuccess = !!schemas.enforced.response || !!chosen || given.every(([status]) => status >= 400);
  const responses: Record<string, Answer> = infersSuccess ? successes(source, schemas, chosen) : {};

  if (placeholders.length > 0) {
    responses[400] = failure('The request is malformed or invalid.', schemas.components);
    if (method === 'get') responses[404] = failure('There is no such thing.', schemas.components);
  }
  for (const [status, { description, headers }] of facts.responses) {
    responses[status] = {
      ...(status >= 400 ? failure(description, schemas.components) : { description }),
      ...(headers && { headers: mapValues(headers, (type) => ({ schema: { type } })) }),
    };
  }
  for (const [status, each] of given) {
    if (status >= 400 || !infersSuccess) responses[status] = described(status, each, schemas);
  }
  return { ...responses, default: failure('Any other error.', schemas.components) };
}
