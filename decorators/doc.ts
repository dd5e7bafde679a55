import {
  badArgument,
  decorator,
  readOptions,
  type ClassOrMethodDecorator,
  type MethodDecorator,
} from './adapter';
import type { Annotation } from './metadata';

/** What `@doc` says of a route. */
export interface DocOptions {
  /** One line that says what the route does. */
  summary?: string;
  /** Longer text, in Markdown. */
  description?: string;
  /** The headings that the route is listed under. */
  tags?: readonly string[];
  /** Marks the route as deprecated. */
  deprecated?: boolean;
  /** Leaves the route out of the document. The route is still served. */
  hidden?: boolean;
  /** The status of a success, for a handler that chooses its own, such as 202. */
  status?: number;
}

/** @internal */
export const DOC: Annotation<DocOptions> = { name: 'doc', places: ['routes', 'route'] };

const isText = (value: unknown): boolean => typeof value === 'string';
const isFlag = (value: unknown): boolean => typeof value === 'boolean';

const RULES: Record<keyof DocOptions, [fits: (value: unknown) => boolean, expected: string]> = {
  summary: [isText, 'text'],
  description: [isText, 'text'],
  tags: [(value) => Array.isArray(value) && value.every(isText), "a list of names: ['orders']"],
  deprecated: [isFlag, 'true or false'],
  hidden: [isFlag, 'true or false'],
  status: [
    (value) => Number.isInteger(value) && Number(value) >= 200 && Number(value) < 400,
    'a number from 200 to 399',
  ],
};

/**
 * Describes a route in the OpenAPI document. On a class, it sets the defaults for all of the class's routes.
 *
 * @example
 * ```ts
 * import { doc, Resource } from 'ravel';
 *
 * class Books extends Resource {
 *   constructor() {
 *     super('/books');
 *   }
 *
 *   @doc({ summary: 'List the books', tags: ['Catalogue'] })
 *   getAll() {
 *     return [];
 *   }
 * }
 * ```
 */
export function doc(options: DocOptions): ClassOrMethodDecorator {
  const known = Object.keys(RULES) as (keyof DocOptions)[];
  const given = Object.entries(readOptions(DOC, options, known)).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    const [fits, expected] = RULES[name as keyof DocOptions];
    if (!fits(value)) throw badArgument(DOC, `takes '${name}' as ${expected}`);
  }
  return decorator(DOC, Object.fromEntries(given));
}

/** A JSON Schema, as plain data. */
export type JsonSchema = Record<string, unknown>;

/** @internal */
export interface DescribedResponse {
  description?: string;
  /** Without a schema, the response has no body. */
  schema?: JsonSchema;
  /** The default is `application/json`. */
  mediaType?: string;
  /** The schema of each header, by name. */
  headers?: Record<string, JsonSchema>;
}

/**
 * JSON Schemas (draft 2020-12) that are documented and not enforced.
 * @internal
 */
export interface Description {
  summary?: string;
  /** An object schema, with a property for each path parameter. */
  params?: JsonSchema;
  /** An object schema for the query. A property that is an object is written `level[gte]=3`. */
  query?: JsonSchema;
  /** `false` says that the route takes no body. */
  body?: JsonSchema | false;
  /** By status. A success replaces those that the verb implies. An error needs only its description. */
  responses?: Record<number, DescribedResponse>;
  /** Any schema here may refer to these, as `{ $ref: '#/components/schemas/Name' }`. */
  components?: Record<string, JsonSchema>;
}

/** @internal */
export const DESCRIBES: Annotation<(instance: never) => Description> = {
  name: 'describes',
  places: ['route'],
};

/**
 * Documents a handler that checks its own input. `describe` gets the instance, each time a document is
 * built. A part that `@validate` or `@doc` also gives is taken from them.
 * @internal
 */
export function describes<Instance>(describe: (instance: Instance) => Description): MethodDecorator {
  return decorator(DESCRIBES, describe);
}
