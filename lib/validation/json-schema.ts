import type { StandardJSONSchemaV1 } from '@standard-schema/spec';
import type { JsonSchema } from '../../decorators/doc';
import { messageOf } from '../errors/faults';
import type { Schema } from './check';

/** Whether a schema is read for what it takes, or for what it gives. */
export type Side = 'input' | 'output';

/** A schema as JSON Schema. What can't be said in it is left open, and `gap` then says why and what to do. */
export interface Converted {
  json: JsonSchema;
  gap?: string | undefined;
}

const DATE = { type: 'string', format: 'date-time' };
const SPELL_OUT = 'Pipe that value into a schema of JSON types, such as a string';

/** Each library's way to write a Date as JSON has it, and to leave one field open in place of throwing. */
function leniency(vendor: string, note: (gap: string) => void): Record<string, unknown> | undefined {
  if (vendor === 'zod') {
    return {
      unrepresentable(found: { zodSchema: { _zod: { def: { type: string } } }; message: string }) {
        if (found.zodSchema._zod.def.type === 'date') return DATE;
        note(found.message);
        return 'any';
      },
    };
  }
  if (vendor === 'valibot') {
    return {
      errorMode: 'ignore',
      overrideSchema(found: { valibotSchema: { type: string }; errors?: string[] }) {
        if (found.valibotSchema.type === 'date') return DATE;
        found.errors?.forEach(note);
        return undefined;
      },
    };
  }
  if (vendor !== 'arktype') return undefined;
  const open = ({ code, base }: { code: string; base: unknown }): unknown => {
    // A predicate only narrows a type that is already described.
    if (code !== 'predicate') note(`A ${code} cannot be written as JSON Schema`);
    return base;
  };
  return { fallback: { date: () => ({ ...DATE }), default: open } };
}

/** Asks a schema for its JSON Schema, through Standard JSON Schema. It never throws. */
export function toJsonSchema(schema: Schema, side: Side): Converted {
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
    const json = jsonSchema[side]({ target: 'draft-2020-12', libraryOptions: leniency(vendor, note) });
    // A copy of plain data: the library may keep what it returned, and a default may be a Date.
    return { json: JSON.parse(JSON.stringify(json)) as JsonSchema, gap };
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

const listed = (value: unknown): JsonSchema[] => (Array.isArray(value) ? value.filter(isObject) : []);

/** The JSON types that a schema allows. None means that it doesn't say. */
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
