import type { JsonSchema } from '../../../decorators/doc';
import { checkNothing, checkOf, isPending, type Schema } from '../schemas';
import type { Facts } from './facts';
import type { Placeholder, RouteOperation } from './paths';
import type { RouteSchemas } from './route-schemas';
import type { Operation, Parameter } from './types';

function parameter(name: string, place: Parameter['in'], required: boolean, schema: JsonSchema): Parameter {
  const { description } = schema;
  return { name, in: place, required, ...(typeof description === 'string' && { description }), schema };
}

function schemaOf({ kind, pattern }: Placeholder): JsonSchema {
  if (kind === 'wildcard') return { type: 'string', description: 'The rest of the path.' };
  return { type: 'string', ...(pattern && { pattern: `^(?:${pattern})$` }) };
}

/** The path, query and header parameters. Each one in the path is listed, with a schema or without. */
export function parametersOf(
  { placeholders }: RouteOperation,
  schemas: RouteSchemas,
  facts: Facts,
): Parameter[] {
  const inPath = schemas.fields('params');
  const parameters = placeholders.map(([name, piece]) =>
    parameter(name, 'path', true, inPath.get(piece.name)?.().schema ?? schemaOf(piece)),
  );
  for (const [name, read] of schemas.fields('query')) {
    const field = read();
    // An object is written `price[min]=1`. OpenAPI's default style would drop the name `price`.
    const isNested = field.types.has('object') && [...field.types].every((type) => /object|null/.test(type));
    parameters.push({
      ...parameter(name, 'query', field.isRequired, field.schema),
      ...(isNested && { style: 'deepObject', explode: true }),
    });
  }
  for (const [name, read] of schemas.fields('headers')) {
    const { isRequired, schema } = read();
    parameters.push(parameter(name, 'header', isRequired, schema));
  }
  for (const [name, { required, schema }] of Object.entries(facts.headers ?? {})) {
    const isListed = parameters.some(
      (each) => each.in === 'header' && each.name.toLowerCase() === name.toLowerCase(),
    );
    if (!isListed) parameters.push(parameter(name, 'header', required, schema));
  }
  return parameters;
}

// JSON Schema can't say that a whole value may be absent, so this runs the schema on `undefined`.
function acceptsUndefined(schema: Schema): boolean {
  const result = checkNothing(checkOf(schema));
  if (!isPending(result)) return !result.issues;
  // An async schema can't be awaited here. Zod and Valibot both put their outermost wrapper's name in `type`.
  return ['optional', 'nullish', 'default', 'prefault'].includes((schema as { type?: string }).type ?? '');
}

/** The request's body. A write with no schema takes anything, so that a client can still send one. */
export function requestBodyOf(
  { route, method }: RouteOperation,
  schemas: RouteSchemas,
  { requestMediaType }: Facts,
): Operation['requestBody'] {
  if (method === 'get') return undefined;
  const { enforced, described } = schemas;
  const body = schemas.whole('body');
  if (body) {
    const required = !enforced.body || !acceptsUndefined(enforced.body);
    return { required, content: { [requestMediaType ?? 'application/json']: { schema: body.schema } } };
  }
  if (method === 'delete' || described.body === false) return undefined;
  const mediaType =
    requestMediaType ?? (route.steps.includes('body') ? 'application/json' : 'application/octet-stream');
  return { required: false, content: { [mediaType]: { schema: {} } } };
}
