import { badArgument, decorator, type ClassDecorator, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

const VERBS = ['GET', 'POST', 'PUT', 'DELETE', 'PATCH', 'ALL'] as const;

/** An HTTP method, or `ALL` for those not otherwise mapped. */
export type Verb = (typeof VERBS)[number];

/** @internal */
export const MAPPING: Annotation<{ verb: Verb; path: string; status: number | undefined }> = {
  name: 'mapping',
  places: ['routes', 'route'],
  stacks: true,
};

/** Routes a verb and a path, below the class's base path, to the method. On a class it answers 501. */
export function mapping(verb: Verb | Lowercase<Verb>, path?: string): ClassOrMethodDecorator;
/** On a class, answers a verb and a path with a status alone. */
export function mapping(verb: Verb | Lowercase<Verb>, path: string, status: number): ClassDecorator;
export function mapping(given: string, path = '/', status?: number): ClassOrMethodDecorator {
  const verb = VERBS.find((each) => typeof given === 'string' && each === given.toUpperCase());
  if (!verb) throw badArgument(MAPPING, `needs a verb first, one of ${VERBS.join(', ')}`);
  if (typeof path !== 'string') throw badArgument(MAPPING, "takes its path as a string, such as ':id'");
  if (status !== undefined && !(Number.isInteger(status) && status >= 200 && status <= 599)) {
    throw badArgument(MAPPING, 'takes a status from 200 to 599');
  }
  return decorator(MAPPING, { verb, path, status });
}
