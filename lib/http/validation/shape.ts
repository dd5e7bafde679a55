import type { JsonSchema } from '../../../decorators/doc';
import { isObject, listed, OPAQUE, targetOf, toJsonSchema, type Schema } from '../schemas';
import { outlineOfValibot } from './valibot';

/** The most alternatives that are read of one union. A lazy schema can make new ones for ever. */
const MAX_ALTERNATIVES = 1000;
/** The most places of one schema whose shapes are cached, for the same reason. */
const MAX_CACHED_PLACES = 10_000;

/**
 * One kind of value that a schema takes at some place. A union has a shape for each of its members, and a
 * place that the schema says nothing about has none.
 */
export class Shape {
  readonly #parts: readonly JsonSchema[];
  readonly #reader: ShapeReader;

  /** The values of a literal or an enum. */
  readonly values: readonly unknown[] | undefined;
  readonly required: readonly string[];

  /** `type` is a JSON type, `date` or `bigint`. `parts` all apply at once, as those of an intersection do. */
  constructor(
    readonly type: string,
    parts: readonly JsonSchema[],
    reader: ShapeReader,
  ) {
    this.#parts = parts;
    this.#reader = reader;
    this.values = parts.map(valuesOf).find(Boolean);
    this.required = parts.flatMap((part) => (part.required ?? []) as string[]);
  }

  /** Whether the schema has this JSON Schema keyword here. */
  has(keyword: string): boolean {
    return this.#parts.some((part) => part[keyword] !== undefined);
  }

  /** Whether an object names this field itself, as opposed to taking any key. */
  declares(key: string): boolean {
    return this.#parts.some(({ properties }) => isObject(properties) && Object.hasOwn(properties, key));
  }

  /** The shapes of an object's field, or of an array's item. */
  at(key: string | number): readonly Shape[] {
    const nodes = this.#parts.map(({ prefixItems, items, properties, additionalProperties }) => {
      if (typeof key === 'number') return (prefixItems as unknown[] | undefined)?.[key] ?? items;
      return isObject(properties) && Object.hasOwn(properties, key) ? properties[key] : additionalProperties;
    });
    return this.#reader.read(listed(nodes));
  }
}

export const ofType = (shapes: readonly Shape[], type: string): Shape[] =>
  shapes.filter((shape) => shape.type === type);

/** The shapes of a field, or of an item if the key is a number, in any of these shapes. */
export function shapesAt(shapes: readonly Shape[], key: string | number): Shape[] {
  const holders = ofType(shapes, typeof key === 'number' ? 'array' : 'object');
  // The members of a recursive union share shapes, which would otherwise multiply at each level.
  return [...new Set(holders.flatMap((shape) => shape.at(key)))];
}

function valuesOf(part: JsonSchema): unknown[] | undefined {
  return 'const' in part ? [part.const] : (part.enum as unknown[] | undefined);
}

/** Multiplies out references, intersections and unions. Each list holds schemas that apply together. */
function alternativesOf(node: JsonSchema, root: JsonSchema, above: JsonSchema[] = []): JsonSchema[][] {
  if (above.includes(node) || above.length > 32) return [];
  const expand = (each: JsonSchema): JsonSchema[][] => alternativesOf(each, root, [...above, node]);
  const unions = [node.anyOf, node.oneOf].map(listed).filter((members) => members.length > 0);
  const factors = [
    ...[...listed([targetOf(node, root)]), ...listed(node.allOf)].map(expand),
    ...unions.map((members) => members.flatMap(expand)),
  ];
  return factors.reduce(
    (product, factor) =>
      product.flatMap((left) => factor.map((right) => [...left, ...right])).slice(0, MAX_ALTERNATIVES),
    [[node]],
  );
}

/** Reads the shapes within one JSON Schema. A recursive schema gives the same shapes at every depth. */
class ShapeReader {
  readonly #ids = new WeakMap<JsonSchema, number>();
  readonly #cache = new Map<string, readonly Shape[]>();
  #nextId = 0;

  constructor(readonly root: JsonSchema) {}

  /** The shapes of a value that all of these schemas apply to. */
  read(nodes: readonly JsonSchema[]): readonly Shape[] {
    for (const node of nodes) if (!this.#ids.has(node)) this.#ids.set(node, this.#nextId++);
    const key = nodes.map((node) => this.#ids.get(node)).join();
    const shapes = this.#cache.get(key) ?? shapesIn({ allOf: nodes }, this);
    if (this.#cache.size < MAX_CACHED_PLACES) this.#cache.set(key, shapes);
    return shapes;
  }
}

function shapesIn(node: JsonSchema, reader: ShapeReader): Shape[] {
  return alternativesOf(node, reader.root).flatMap((parts) => {
    if (parts.some((part) => part[OPAQUE])) return [];
    const declared = parts.find((part) => part.type)?.type as string | string[] | undefined;
    const ofValues = parts
      .map(valuesOf)
      .find(Boolean)
      ?.map((value) => (value === null ? 'null' : typeof value));
    const types = [declared ?? ofValues ?? []].flat().map((type) => (type === 'integer' ? 'number' : type));
    return [...new Set(types)].map((type) => new Shape(type, parts, reader));
  });
}

/** The shapes that a schema takes, or `undefined` if its library offers no way to learn them. */
export function shapesOf(schema: Schema): readonly Shape[] | undefined {
  const standard = schema['~standard'];
  if ('jsonSchema' in standard) {
    const { json, gap } = toJsonSchema(schema, 'input', 'native');
    return gap && Object.keys(json).length === 0 ? undefined : new ShapeReader(json).read([json]);
  }
  return standard.vendor === 'valibot' ? new ShapeReader({}).read([outlineOfValibot(schema)]) : undefined;
}

/** The shapes that an issue says were expected, for a schema whose own shapes are unknown. */
export function shapesExpectedBy(issue: object): Shape[] {
  const { expected } = issue as { expected?: unknown };
  const words =
    typeof expected === 'string' && expected.toLowerCase().match(/\b(?:number|boolean|bigint|date)\b/g);
  return (words || []).map((type) => new Shape(type, [], new ShapeReader({})));
}
