import type { JsonSchema } from '../../../decorators/doc';
import { pointerOf, targetOf, type Side } from '../schemas';
import { mapSubschemas } from './subschemas';

/** Where a schema comes from. */
export interface Source {
  /** The whole JSON Schema, which its references are relative to. */
  readonly root: JsonSchema;
  /** When names clash, the app's schemas keep theirs, and Ravel's own are numbered. */
  readonly side: Side | 'ravel';
  /** The name for a recursive schema that has none of its own. */
  readonly label: string;
}

interface Component {
  readonly preferredName: string;
  readonly sides: Set<Source['side']>;
  /** The references to it, which get its name once all names are known. */
  readonly references: JsonSchema[];
  schema?: JsonSchema;
}

const NAMING_ORDER = ['output', 'input', 'ravel'] as const;

/** The names that Zod, Valibot and ArkType generate for a recursive schema. */
const GENERATED_NAME = /^(?:__schema\d*|\d+|(?:intersection|union|alias|morph)\d*)$/;

/** The target and name of a reference. A schema with an `id` is its own target. */
function resolve(schema: JsonSchema, root: JsonSchema): { target: JsonSchema; name: string } | undefined {
  const target = targetOf(schema, root);
  if (!target) return typeof schema.id === 'string' ? { target: schema, name: schema.id } : undefined;
  const name = typeof target.id === 'string' ? target.id : (pointerOf(schema.$ref as string).at(-1) ?? '');
  return { target, name: GENERATED_NAME.test(name) ? '' : name };
}

/** A key that two schemas share only if they are equal, along with every schema that they refer to. */
function signatureOf(start: JsonSchema, root: JsonSchema): string {
  const order = [start];
  const visit = (schema: JsonSchema): JsonSchema => {
    const found = resolve(schema, root);
    if (!found) return mapSubschemas(schema, visit);
    if (!order.includes(found.target)) order.push(found.target);
    const siblings = found.target === schema ? {} : mapSubschemas(schema, visit);
    return { ...siblings, $ref: [found.name, order.indexOf(found.target)] };
  };
  const bodies = [];
  // `visit` appends to `order`, so the loop also reaches the schemas that it finds.
  for (const schema of order) bodies.push(mapSubschemas(schema, visit));
  return JSON.stringify(bodies);
}

/** The name, with a number after it if it is taken. */
export function uniqueName(stem: string, taken: { has(name: string): boolean }): string {
  let name = stem;
  for (let count = 2; taken.has(name); count++) name = `${stem}${count}`;
  return name;
}

/** Gathers the named and recursive schemas of one document, each once. */
export class Components {
  readonly #bySignature = new Map<string, Component>();
  readonly #byTarget = new Map<JsonSchema, Component>();

  /** A copy of the schema for the document, in which each named or referenced schema is a `$ref` to a component. */
  adopt(schema: JsonSchema, source: Source): JsonSchema {
    const found = resolve(schema, source.root);
    const reference =
      found?.target === schema ? {} : mapSubschemas(schema, (each) => this.adopt(each, source));
    if (found) this.#componentFor(found.target, found.name, source).references.push(reference);
    return reference;
  }

  /** Names the components, and points every reference at its own. */
  finish(): Record<string, JsonSchema> {
    const rank = ({ sides }: Component): number => NAMING_ORDER.findIndex((side) => sides.has(side));
    const named = new Map<string, JsonSchema>();
    for (const component of [...this.#bySignature.values()].sort((one, other) => rank(one) - rank(other))) {
      // A schema's input often differs from its output, as when a field has a default.
      const needsSuffix =
        named.has(component.preferredName) && component.sides.has('input') && !component.sides.has('output');
      const name = uniqueName(component.preferredName + (needsSuffix ? 'Input' : ''), named);
      named.set(name, component.schema ?? {});
      for (const reference of component.references) reference.$ref = `#/components/schemas/${name}`;
    }
    return Object.fromEntries([...named].sort(([one], [other]) => (one < other ? -1 : 1)));
  }

  #componentFor(target: JsonSchema, name: string, source: Source): Component {
    let component = this.#byTarget.get(target);
    if (component) return component;
    const signature = `${name} ${signatureOf(target, source.root)}`;
    const preferredName = (name || source.label).replace(/[^\w.-]+/g, '_');
    component = this.#bySignature.get(signature) ?? { preferredName, sides: new Set(), references: [] };
    component.sides.add(source.side);
    this.#byTarget.set(target, component);
    if (!this.#bySignature.has(signature)) {
      this.#bySignature.set(signature, component);
      const { id: _id, ...unnamed } = target;
      component.schema = this.adopt(unnamed, source);
    }
    return component;
  }
}
