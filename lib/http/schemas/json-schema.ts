import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import type { JsonSchema } from '../../../decorators/doc';
import { messageOf } from '../../core/errors';
import type { Schema } from './check';

/** Whether a schema is read for what it takes, or for what it gives. */
export type Side = 'input' | 'output';

/** A schema as JSON Schema. A part that can't be converted allows any value, and `gap` says why and what to do. */
export interface Converted {
  json: JsonSchema;
  gap?: string | undefined;
}

/**
 * How to write the types that JSON lacks. `wire` describes the text that is sent, for OpenAPI. `native`
 * names them `date` and `bigint`, for reading requests, and is not valid JSON Schema.
 */
type Dialect = 'wire' | 'native';

/** A `native` keyword: the app's own function sees this value first, so its input type is unknown. */
export const OPAQUE = 'x-opaque';
/** A `native` keyword: the schema turns this text into a boolean itself. */
export const CHECKBOX = 'x-checkbox';

const FILE = { type: 'string', format: 'binary', contentEncoding: 'binary' };
const SPELL_OUT = 'Pipe that value into a schema of JSON types, such as a string';

/** A copy as plain data. A library may keep what it returned, and a default may be a Date or a bigint. */
const plainCopy = (value: unknown): unknown =>
  JSON.parse(
    JSON.stringify(value, (_key, each: unknown) => (typeof each === 'bigint' ? String(each) : each)),
  );

/** The JSON Schema of a type that JSON lacks, if Ravel has a way to send that type. */
function schemaOfType(type: unknown, dialect: Dialect): JsonSchema | undefined {
  if (type === 'file' || type === 'blob') return { ...FILE };
  if (type !== 'date' && type !== 'bigint') return undefined;
  if (dialect === 'native') return { type };
  // A bigint is sent as text, because most JSON parsers round a number above 2^53.
  return type === 'date'
    ? { type: 'string', format: 'date-time' }
    : { type: 'string', pattern: '^-?[0-9]+$' };
}

function schemaOfBigInts(values: readonly unknown[], dialect: Dialect): JsonSchema | undefined {
  if (values.length === 0 || values.some((value) => typeof value !== 'bigint')) return undefined;
  return { type: dialect === 'native' ? 'bigint' : 'string', enum: values.map(String) };
}

interface ZodNode {
  _zod: { def: { type: string; values?: unknown[]; defaultValue?: unknown; in?: ZodNode; out?: ZodNode } };
}

type LibraryOptions = (dialect: Dialect, note: (gap: string) => void) => Record<string, unknown>;

/** Each library's options to describe dates, bigints and files, and to leave a field open instead of throwing. */
const LIBRARY_OPTIONS: Record<string, LibraryOptions | undefined> = {
  zod: (dialect, note) => ({
    unrepresentable({ zodSchema, message }: { zodSchema: ZodNode; message: string }) {
      const { type, values = [], defaultValue } = zodSchema._zod.def;
      if (defaultValue !== undefined) return { default: plainCopy(defaultValue) };
      const json = schemaOfType(type, dialect) ?? schemaOfBigInts(values, dialect);
      if (!json) note(message);
      return json ?? 'any';
    },
    override({ zodSchema, jsonSchema }: { zodSchema: ZodNode; jsonSchema: JsonSchema }) {
      if (dialect === 'wire') return;
      const { def } = zodSchema._zod;
      if (def.in?._zod.def.type === 'transform') jsonSchema[OPAQUE] = true;
      else if (def.out?._zod.def.type === 'boolean') jsonSchema[CHECKBOX] = true;
    },
  }),
  valibot: (dialect, note) => ({
    errorMode: 'ignore',
    overrideSchema(found: {
      valibotSchema: { type: string; literal?: unknown; options?: unknown[] };
      errors?: string[];
    }) {
      const { type, literal, options = [literal] } = found.valibotSchema;
      const json = schemaOfType(type, dialect) ?? schemaOfBigInts(options, dialect);
      if (!json) found.errors?.forEach(note);
      return json;
    },
  }),
  arktype: (dialect, note) => ({
    fallback: {
      default(found: {
        code: string;
        base: unknown;
        domain?: string;
        unit?: unknown;
        value?: unknown;
        proto?: { name: string };
      }) {
        const { code, base, domain, unit, value, proto } = found;
        if (code === 'defaultValue') return plainCopy(value ?? null);
        const type = domain ?? proto?.name.toLowerCase() ?? code;
        const json = schemaOfType(type, dialect) ?? schemaOfBigInts([unit], dialect);
        // A predicate only narrows a type that is already described.
        if (!json && code !== 'predicate') note(`A ${code} cannot be written as JSON Schema`);
        return json ?? base;
      },
    },
  }),
};

/** Asks a schema for its JSON Schema, through Standard JSON Schema. It never throws. */
export function toJsonSchema(schema: Schema, side: Side, dialect: Dialect = 'wire'): Converted {
  const { vendor, jsonSchema } = schema['~standard'] as Partial<StandardJSONSchemaV1.Props> & {
    vendor: string;
  };
  if (typeof jsonSchema?.[side] !== 'function') {
    const fix =
      vendor === 'valibot'
        ? 'Wrap it in toStandardJsonSchema() from @valibot/to-json-schema'
        : 'Use a schema that implements Standard JSON Schema, as those of Zod 4.2 and ArkType do';
    return { json: {}, gap: `offers no JSON Schema. ${fix}` };
  }
  let gap: string | undefined;
  const note = (reason: string): void => {
    gap ??= `has a value with no JSON Schema (${reason.replace(/\.$/, '')}). ${SPELL_OUT}`;
  };
  try {
    const libraryOptions = LIBRARY_OPTIONS[vendor]?.(dialect, note);
    const json = jsonSchema[side]({ target: 'draft-2020-12', libraryOptions });
    return { json: plainCopy(json) as JsonSchema, gap };
  } catch (error) {
    note(messageOf(error));
    return { json: {}, gap };
  }
}

export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** The keys that a local `$ref` walks through. */
export function pointerOf(ref: string): string[] {
  // A name may hold a bare '%', which is no escape.
  const { unescape } = require('node:querystring') as typeof import('node:querystring');
  return ref
    .split('/')
    .slice(1)
    .map((key) => unescape(key).replaceAll('~1', '/').replaceAll('~0', '~'));
}

/** What a schema's `$ref` names within its root, if anything. */
export function targetOf({ $ref }: JsonSchema, root: JsonSchema): JsonSchema | undefined {
  if (typeof $ref !== 'string' || !/^#(?:\/|$)/.test($ref)) return undefined;
  const found = pointerOf($ref).reduce<unknown>((at, key) => (at as JsonSchema | undefined)?.[key], root);
  return isObject(found) ? found : undefined;
}

/** The schemas in a keyword's list, such as that of `anyOf`. */
export const listed = (value: unknown): JsonSchema[] => (Array.isArray(value) ? value.filter(isObject) : []);

/** The JSON types that a schema allows. The set is empty if the schema doesn't say. */
export function typesOf(schema: JsonSchema, root: JsonSchema): Set<string> {
  const types = new Set<string>();
  const nodes = new Set([schema]);
  for (const node of nodes) {
    for (const type of [node.type ?? []].flat()) types.add(type as string);
    const target = targetOf(node, root);
    for (const each of [target && [target], node.allOf, node.anyOf, node.oneOf].flatMap(listed))
      nodes.add(each);
  }
  return types;
}

/** One property of an object schema. */
export interface Field {
  schema: JsonSchema;
  isRequired: boolean;
}

/** The properties of an object schema, seen through references, intersections and unions. */
export function fieldsOf(root: JsonSchema, node = root, above: JsonSchema[] = []): Map<string, Field> {
  const fields = new Map<string, Field>();
  if (above.includes(node)) return fields;
  const below = (each: JsonSchema): Map<string, Field> => fieldsOf(root, each, [...above, node]);
  const required = Array.isArray(node.required) ? node.required : [];
  for (const [name, schema] of Object.entries(isObject(node.properties) ? node.properties : {})) {
    fields.set(name, { schema: isObject(schema) ? schema : {}, isRequired: required.includes(name) });
  }
  for (const part of [...listed([targetOf(node, root)]), ...listed(node.allOf)]) {
    for (const [name, field] of below(part)) if (!fields.get(name)?.isRequired) fields.set(name, field);
  }
  const choices = [...listed(node.anyOf), ...listed(node.oneOf)].map(below);
  for (const name of new Set(choices.flatMap((choice) => [...choice.keys()]))) {
    const found = choices.flatMap((choice) => choice.get(name) ?? []);
    const [only, ...others] = new Map(found.map(({ schema }) => [JSON.stringify(schema), schema])).values();
    const isRequired = found.length === choices.length && found.every((field) => field.isRequired);
    const schema = only && others.length === 0 ? only : { anyOf: [only, ...others] };
    if (!fields.has(name)) fields.set(name, { schema, isRequired });
  }
  return fields;
}
