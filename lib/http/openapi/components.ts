import type { JsonSchema } from '../../../decorators/doc';
import { pointerOf, targetOf, type Side } from '../schemas';
import { mapSubschemas } from './subschemas';

/** Where a schema comes from. */
export interface Source {
  /** The whole JSON Schema, which its references are relative to. */
  readonly root: JsonSchema;
  /** Ravel's own schemas give way to the app's when names clash. */
  readonly side: Side | 'ravel';
  /** The name for a recursive schema that has none of its own. */
  readonly label: string;
}

interface Component {
  readonly wanted: string;
  readonly sides: Set<Source['side']>;
  /** The references to it, which get its name once all names are known. */
  readonly references: JsonSchema[];
  schema?: JsonSchema;
}

/** The names that Zod, Valibot and ArkType make up for a recursive schema. */
const MADE_UP = /^(?:__schema\d*|\d+|(?:intersection|union|alias|morph)\d*)$/;

/** The schema that this one stands for, and its name, if it is a reference or is named itself. */
function referent(schema: JsonSchema, root: JsonSchema): { target: JsonSchema; name: string } | undefined {
  const target = targetOf(schema, root);
  if (!target) return typeof schema.id === 'string' ? { target: schema, name: schema.id } : undefined;
  const name = typeof target.id === 'string' ? target.id : (pointerOf(schema.$ref as string).at(-1) ?? '');
  return { target, name: MADE_UP.test(name) ? '' : name };
}

/** The same text for two schemas just when they, and all that they refer to, are the same. */
function signatureOf(start: JsonSchema, root: JsonSchema): string {
  const order = [start];
  const visit = (schema: JsonSchema): JsonSchema => {
    const found = referent(schema, root);
    if (!found) return mapSubschemas(schema, visit);
    if (!order.includes(found.target)) order.push(found.target);
    const siblings = found.target === schema ? {} : mapSubschemas(schema, visit);
    return { ...siblings, $ref: [found.name, order.indexOf(found.target)] };
  };
  const bodies = [];
  for (const schema of order) bodies.push(mapSubschemas(schema, visit));
  return JSON.stringify(bodies);
}

/** Gathers the named and recursive schemas of one document, each once. */
export class Components {
  readonly #bySignature = new Map<string, Component>();
  readonly #byTarget = new Map<JsonSchema, Component>();

  /** A schema as the document holds it: what it names or refers to has become a component. */
  adopt(schema: JsonSchema, source: Source): JsonSchema {
    const found = referent(schema, source.root);
    const reference =
      found?.target === schema ? {} : mapSubschemas(schema, (each) => this.adopt(each, source));
    if (found) this.#componentFor(found.target, found.name, source).references.push(reference);
    return reference;
  }

  /** Names the components, and points every reference at its own. */
  finish(): Record<string, JsonSchema> {
    const rank = ({ sides }: Component): number => (sides.has('output') ? 0 : sides.has('input') ? 1 : 2);
    const named = new Map<string, JsonSchema>();
    for (const component of [...this.#bySignature.values()].sort((one, other) => rank(one) - rank(other))) {
      // What a schema takes often differs from what it gives, as when a field has a default.
      const stem = component.wanted + (named.has(component.wanted) && rank(component) === 1 ? 'Input' : '');
      let name = stem;
      for (let count = 2; named.has(name); count++) name = `${stem}${count}`;
      named.set(name, component.schema ?? {});
      for (const reference of component.references) reference.$ref = `#/components/schemas/${name}`;
    }
    return Object.fromEntries([...named].sort(([one], [other]) => (one < other ? -1 : 1)));
  }

  #componentFor(target: JsonSchema, name: string, source: Source): Component {
    let component = this.#byTarget.get(target);
    if (component) return component;
    const signature = `${name} ${signatureOf(target, source.root)}`;
    const wanted = (name || source.label).replace(/[^\w.-]+/g, '_');
    component = this.#bySignature.get(signature) ?? { wanted, sides: new Set(), references: [] };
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
