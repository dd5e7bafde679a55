import { badArgument, decorator, type ClassOrMethodDecorator } from './adapter';
import type { Context } from './context';
import type { Annotation } from './metadata';

/** Names a group of cached responses: `'orders'`, or a function of the request that gives one name or several. */
export type Tag = string | ((ctx: Context) => string | readonly string[]);

/** @internal */
export const INVALIDATES: Annotation<Tag[]> = {
  name: 'invalidates',
  places: ['routes', 'route'],
  stacks: true,
};

/** @internal */
export const isNameOrFunction = (value: unknown): boolean =>
  typeof value === 'function' || (typeof value === 'string' && value !== '');

/** Drops the cached responses with these tags, after the commit and before the response. On a class: its writes. */
export function invalidates(...tags: [Tag, ...Tag[]]): ClassOrMethodDecorator {
  const isClass = (tag: Tag): boolean => typeof tag === 'function' && /^class\b/.test(String(tag));
  if (tags.length === 0 || !tags.every(isNameOrFunction) || tags.some(isClass)) {
    throw badArgument(
      INVALIDATES,
      "takes one or more tags, each text or a function of ctx: @invalidates('orders')",
    );
  }
  return decorator(INVALIDATES, tags);
}
