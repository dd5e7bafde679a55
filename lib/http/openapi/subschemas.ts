import type { JsonSchema } from '../../../decorators/doc';
import { isObject } from '../schemas';

/** Keywords that hold a schema, or a list of them. */
const DIRECT = new Set([
  'allOf',
  'anyOf',
  'oneOf',
  'not',
  'if',
  'then',
  'else',
  'contentSchema',
  'items',
  'prefixItems',
  'contains',
  'unevaluatedItems',
  'additionalProperties',
  'propertyNames',
  'unevaluatedProperties',
]);
/** Keywords that hold schemas by name. */
const NAMED = new Set(['properties', 'patternProperties', 'dependentSchemas']);
/** Keywords of a schema that is a file of its own. Within a document they would misdirect its references. */
const STANDALONE = new Set(['$schema', '$id', 'id', '$defs', 'definitions', 'components']);

export function mapValues<From, To>(
  record: Readonly<Record<string, From>>,
  change: (value: From) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value)]));
}

/** A copy with each direct subschema changed. Data is left alone, even a default that looks like a schema. */
export function mapSubschemas(schema: JsonSchema, change: (subschema: JsonSchema) => JsonSchema): JsonSchema {
  const changeIfSchema = (value: unknown): unknown => (isObject(value) ? change(value) : value);
  const copy: JsonSchema = {};
  for (const [keyword, value] of Object.entries(schema)) {
    if (STANDALONE.has(keyword)) continue;
    if (DIRECT.has(keyword))
      copy[keyword] = Array.isArray(value) ? value.map(changeIfSchema) : changeIfSchema(value);
    else copy[keyword] = NAMED.has(keyword) && isObject(value) ? mapValues(value, changeIfSchema) : value;
  }
  return copy;
}
