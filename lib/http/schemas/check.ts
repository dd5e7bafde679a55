import type { StandardSchemaV1 } from '@standard-schema/spec';
import { mayBeAsync, type ZodSchema } from './zod';

export type Schema = StandardSchemaV1;
export type Issue = StandardSchemaV1.Issue;
export type Result = StandardSchemaV1.Result<unknown>;

/** A value, or a promise of it when a schema is async. */
export type Eventual<T> = T | Promise<T>;

/** Runs one schema. */
export type Check = (value: unknown) => Eventual<Result>;

// Not instanceof: under Jest, a promise may belong to another realm.
export const isPending = <T>(value: Eventual<T>): value is Promise<T> =>
  typeof (value as Partial<Promise<T>> | undefined)?.then === 'function';

/** Like `then`, but synchronous for a plain value, so that a synchronous schema costs no promise. */
export function andThen<T, U>(value: Eventual<T>, use: (value: T) => Eventual<U>): Eventual<U> {
  return isPending(value) ? value.then(use) : use(value);
}

/** Wraps a schema in a function that runs it. */
export function checkOf(schema: Schema): Check {
  const standard = schema['~standard'];
  const zod = schema as unknown as ZodSchema;
  if (standard.vendor !== 'zod' || !zod.safeParseAsync || !mayBeAsync(zod)) {
    return (value) => standard.validate(value);
  }
  // Zod's validate() starts synchronously. If it meets a promise, it drops it and starts again. That
  // runs a refinement twice, and if it rejects, the dropped promise ends the process.
  return async (value) => {
    const { data, error } = await zod.safeParseAsync(value);
    return error ? { issues: error.issues } : { value: data };
  };
}

/** The keys that lead to an issue. */
export function keysOf({ path = [] }: Issue): PropertyKey[] {
  return Array.from(path, (segment) => (typeof segment === 'object' && segment ? segment.key : segment));
}

/** An issue's path, joined by dots: `lines.0.qty`. */
export const placeOf = (issue: Issue): string => keysOf(issue).map(String).join('.');

/** Checks `undefined`, for a body that was not sent. A schema that throws counts as refusing it. */
export function checkNothing(check: Check): Eventual<Result> {
  const refusal = (): Result => ({ issues: [] });
  try {
    const result = check(undefined);
    return isPending(result) ? result.catch(refusal) : result;
  } catch {
    return refusal();
  }
}
