import { badArgument, decorator, type MethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const MIDDLEWARE: Annotation<string> = { name: 'middleware', places: ['module method'], stacks: true };

/** Makes a Module's method usable as `@before(name)`, and injectable under that name. */
export function middleware(name: string): MethodDecorator {
  if (typeof name !== 'string' || !name) throw badArgument(MIDDLEWARE, "needs a name: @middleware('audit')");
  return decorator(MIDDLEWARE, name);
}
