import type { JsonSchema } from '../../../decorators/doc';

/** The public properties of Valibot's schemas that say what they take. */
interface ValibotSchema {
  type?: string;
  default?: unknown;
  literal?: unknown;
  options?: unknown[];
  entries?: Record<string, ValibotSchema>;
  items?: unknown[];
  item?: unknown;
  rest?: unknown;
  value?: unknown;
  wrapped?: unknown;
  getter?: (input: unknown) => unknown;
}

const OPTIONAL = ['optional', 'exact_optional', 'nullish'];

function literal(value: unknown): JsonSchema {
  return typeof value === 'bigint' ? { type: 'bigint', const: String(value) } : { const: value };
}

function resolveLazy({ getter }: ValibotSchema): unknown {
  // The getter may choose by the input, or be async. What it takes is then unknown.
  try {
    const schema = getter?.(undefined);
    if (schema instanceof Promise) schema.catch(() => {});
    return schema;
  } catch {
    return undefined;
  }
}

/**
 * The types that a Valibot schema takes, in the form of a JSON Schema. Valibot keeps its own converter in
 * a package that an app needs only for OpenAPI, and requests must be read the same way without it.
 */
export function outlineOfValibot(given: unknown, seen = new WeakMap<object, JsonSchema>()): JsonSchema {
  const schema = Object(given) as ValibotSchema;
  const json = seen.get(schema) ?? outline(schema, (each) => outlineOfValibot(each, seen));
  seen.set(schema, json);
  return json;
}

function outline(schema: ValibotSchema, below: (inner: unknown) => JsonSchema): JsonSchema {
  const { type = '', entries, options = [], wrapped } = schema;
  if (['string', 'number', 'boolean', 'bigint', 'date', 'null'].includes(type)) return { type };
  if (type === 'literal') return literal(schema.literal);
  if (type === 'picklist' || type === 'enum') return { anyOf: options.map(literal) };
  if (type === 'union' || type === 'variant') return { anyOf: options.map(below) };
  if (type === 'intersect') return { allOf: options.map(below) };
  if (type === 'record') return { type: 'object', additionalProperties: below(schema.value) };
  if (type === 'array' || type.includes('tuple')) {
    const prefixItems = schema.items?.map(below);
    return { type: 'array', prefixItems, items: below(schema.item ?? schema.rest) };
  }
  if (entries) {
    const fields = Object.entries(entries);
    return {
      type: 'object',
      properties: Object.fromEntries(fields.map(([key, field]) => [key, below(field)])),
      required: fields.filter(([, field]) => !OPTIONAL.includes(field.type ?? '')).map(([key]) => key),
      additionalProperties: below(schema.rest),
    };
  }
  if (wrapped) {
    const nulls = type === 'nullable' || type === 'nullish' ? [{ type: 'null' }] : [];
    return { anyOf: [below(wrapped), ...nulls], default: schema.default };
  }
  if (type !== 'lazy') return {};
  // A getter, so that a recursive schema is followed only as deep as a request goes.
  let allOf: JsonSchema[] | undefined;
  return {
    get allOf() {
      allOf ??= [below(resolveLazy(schema))];
      return allOf;
    },
  };
}
