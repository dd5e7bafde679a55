import type { StandardSchemaV1 } from '@standard-schema/spec';
import { badArgument, decorator, readOptions } from './adapter';
import type { Annotation } from './metadata';

type InputPart = 'params' | 'query' | 'headers' | 'body';

/** The Standard Schemas of one route: one for each part of the request, and one for its response. */
export type Schemas = { readonly [Part in InputPart | 'response']?: StandardSchemaV1 | undefined };

type OutputOf<Schema> = Schema extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<Schema> : undefined;

/** The type of `ctx.input` for a route's schemas. */
export type InputOf<Given> = { -readonly [Part in keyof Given as Part & InputPart]: OutputOf<Given[Part]> };

/** A sentence for each part of `ctx.input` that the handler expects and the schemas don't give. */
type Complaints<Expected, Actual> = {
  [Part in keyof Expected & InputPart]: Part extends keyof Actual
    ? [Actual[Part]] extends [Expected[Part]]
      ? never
      : `The handler's ctx.input.${Part} is not what the ${Part} schema of @validate gives. Type its ctx as Context<typeof schemas>.`
    : undefined extends Expected[Part]
      ? never
      : `The handler expects ctx.input.${Part}, but @validate has no ${Part} schema.`;
}[keyof Expected & InputPart];

// Plain assignability would miss mistakes, because TypeScript compares a method's parameters bivariantly.
type Disagreement<Method, Given> = Method extends (ctx: infer Ctx, ...rest: never[]) => unknown
  ? Ctx extends { input: infer Expected }
    ? 0 extends 1 & Expected
      ? never
      : Complaints<Expected, InputOf<Given>>
    : never
  : '@validate belongs on the method that handles a route.';

/** The handler's type if it agrees with the schemas. Otherwise a sentence, which the compiler quotes in its error. */
type Agreeing<Method, Given> = [Disagreement<Method, Given>] extends [never]
  ? Method
  : Disagreement<Method, Given>;

/** A decorator for a handler whose `ctx` agrees with the schemas, as a standard or a legacy decorator. */
export interface ValidateDecorator<Given> {
  <Method>(method: Agreeing<Method, Given>, context: ClassMethodDecoratorContext): void;
  <Method>(prototype: object, name: string | symbol, descriptor: { value?: Agreeing<Method, Given> }): void;
}

/** @internal */
export const VALIDATE: Annotation<Schemas> = { name: 'validate', places: ['route'] };

const PARTS = ['params', 'query', 'headers', 'body', 'response'] as const;

const isSchema = (value: unknown): boolean =>
  typeof (value as Partial<StandardSchemaV1> | null | undefined)?.['~standard']?.validate === 'function';

/**
 * Checks a request and its response with Standard Schemas (Zod, Valibot, ArkType). The parsed input is in
 * `ctx.input`, bad input gets a 400, and fields that the `response` schema doesn't declare are dropped.
 *
 * @example
 * ```ts
 * import { Resource, validate, type Context } from 'ravel';
 * import { z } from 'zod';
 *
 * const addBook = { body: z.object({ title: z.string(), published: z.date() }) };
 *
 * class Books extends Resource {
 *   constructor() {
 *     super('/books');
 *   }
 *
 *   @validate(addBook)
 *   post(ctx: Context<typeof addBook>) {
 *     return { title: ctx.input.body.title };
 *   }
 * }
 * ```
 */
export function validate<Given extends Schemas>(
  schemas: Given & { readonly [Key in Exclude<keyof Given, keyof Schemas>]: never },
): ValidateDecorator<Given> {
  if (isSchema(schemas)) throw badArgument(VALIDATE, 'needs to know what a schema is for: { body: schema }');
  const given = Object.entries(readOptions(VALIDATE, schemas, PARTS));
  if (given.length === 0) throw badArgument(VALIDATE, `needs a schema for one of ${PARTS.join(', ')}`);
  for (const [part, schema] of given) {
    if (isSchema(schema)) continue;
    // Skipping an undefined schema would silently leave the route unchecked.
    const advice =
      schema === undefined
        ? 'An undefined one often comes from a circular import'
        : 'Wrap its fields, as in z.object({ ... })';
    throw badArgument(VALIDATE, `takes a Standard Schema (Zod, Valibot, ArkType) as '${part}'. ${advice}`);
  }
  return decorator(VALIDATE, Object.fromEntries(given)) as unknown as ValidateDecorator<Given>;
}
