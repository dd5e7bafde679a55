import { DESCRIBES, DOC, type Description, type DocOptions, type JsonSchema } from '../../../decorators/doc';
import { lastOf } from '../../../decorators/metadata';
import { VALIDATE, type Schemas } from '../../../decorators/validate';
import type { Route } from '../server';
import { fieldsOf, toJsonSchema, typesOf, type Field, type Side } from '../schemas';
import type { Components, Source } from './components';

/** A route's `@doc` options. Its method's override its class's. */
export function docOptionsOf({ part, member }: Route): DocOptions {
  return { ...lastOf(DOC, part.on(undefined)), ...lastOf(DOC, part.on(member)) };
}

/** A schema, or a field's, ready for the document. */
export interface Documented {
  schema: JsonSchema;
  /** The JSON types that it allows, if it says. */
  types: Set<string>;
}

const capitalised = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1);

/** What one route's decorators say of it, as JSON Schema. A `@validate` schema overrides a generated description. */
export class RouteSchemas {
  readonly #label: string;

  readonly components: Components;
  readonly enforced: Schemas;
  readonly described: Description;
  /** A sentence for each schema that had to be left open, in whole or in part. */
  readonly gaps = new Set<string>();

  constructor({ decorations, part, member }: Route, components: Components) {
    this.components = components;
    this.#label = part.label() + capitalised(String(member));
    this.enforced = lastOf(VALIDATE, decorations) ?? {};
    this.described = lastOf(DESCRIBES, decorations)?.(part.instance as never) ?? {};
  }

  /** The schema of the body, or of the response. */
  whole(part: 'body' | 'response'): Documented | undefined {
    const source = this.#sourceOf(part);
    return source && this.#adopt(source.root, source);
  }

  /** The fields of a part, by name. Only those that are asked for add their components. */
  fields(part: 'params' | 'query' | 'headers'): Map<string, () => Documented & Field> {
    const source = this.#sourceOf(part);
    if (!source) return new Map();
    return new Map(
      [...fieldsOf(source.root)].map(([name, field]) => [
        name,
        () => ({ ...field, ...this.#adopt(field.schema, source) }),
      ]),
    );
  }

  /** A schema from the description. */
  fromDescription(schema: JsonSchema): JsonSchema {
    const source = this.#described(schema, 'output', this.#label);
    return this.components.adopt(source.root, source);
  }

  #adopt(schema: JsonSchema, source: Source): Documented {
    return { schema: this.components.adopt(schema, source), types: typesOf(schema, source.root) };
  }

  #sourceOf(part: keyof Schemas): Source | undefined {
    const label = this.#label + capitalised(part);
    const side = part === 'response' ? 'output' : 'input';
    const schema = this.enforced[part];
    if (schema) {
      const { json, gap } = toJsonSchema(schema, side);
      if (gap) this.gaps.add(`Its ${part} schema ${gap}.`);
      return { root: json, side, label };
    }
    const described = part !== 'headers' && part !== 'response' && this.described[part];
    return described ? this.#described(described, side, label) : undefined;
  }

  #described(schema: JsonSchema, side: Side, label: string): Source {
    return { root: { ...schema, components: { schemas: this.described.components } }, side, label };
  }
}
