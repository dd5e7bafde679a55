import { badArgument, decorator, isApplication, type ClassOrMethodDecorator } from './adapter';
import type { User } from './authenticated';
import type { Context } from './context';
import type { Annotation } from './metadata';

/**
 * Decides whether a user may call a route. It has the type of a method, so that TypeScript accepts a
 * function whose parameter is the app's own user type.
 */
export type AuthorizeCheck = { check(user: User, ctx: Context): boolean | Promise<boolean> }['check'];

/** Each key is a property of the user, which must equal the value, or be an array that holds it. */
export type AuthorizeValues = Readonly<Record<string, string | number | boolean | bigint>>;

/** @internal */
export const AUTHORIZE: Annotation<AuthorizeCheck | AuthorizeValues> = {
  name: 'authorize',
  places: ['routes', 'route'],
  stacks: true,
};

const COMPARABLE = ['string', 'number', 'boolean', 'bigint'];

function isClass(value: unknown): boolean {
  return Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false;
}

/**
 * Requires a signed-in user who passes the rule. An anonymous caller gets 401, and any other user 403. Where
 * several rules apply to a route, the user must pass them all.
 *
 * @example
 * ```ts
 * import { Resource, authorize } from 'ravel';
 *
 * declare module 'ravel' {
 *   interface User {
 *     name: string;
 *   }
 * }
 *
 * class Profiles extends Resource {
 *   constructor() {
 *     super('/profiles');
 *   }
 *
 *   @authorize((user, ctx) => user.name === ctx.params.id)
 *   put() {}
 *
 *   @authorize({ role: 'admin' })
 *   delete() {}
 * }
 * ```
 */
export function authorize(rule: AuthorizeCheck | AuthorizeValues): ClassOrMethodDecorator;
export function authorize(...args: unknown[]): ClassOrMethodDecorator {
  const [rule] = args;
  const isCheck = typeof rule === 'function' && !isClass(rule);
  if (args.length === 1 && isCheck) return decorator(AUTHORIZE, rule as AuthorizeCheck);

  const isObject = typeof rule === 'object' && rule !== null && !Array.isArray(rule);
  const entries = isObject && args.length === 1 && !isApplication(args) ? Object.entries(rule) : [];
  if (entries.length === 0) {
    throw badArgument(
      AUTHORIZE,
      "takes one rule: a function, (user, ctx) => boolean, or what the user must have, such as { role: 'admin' }",
    );
  }
  // An undefined value would match every user who lacks the property.
  const [key] = entries.find(([, value]) => !COMPARABLE.includes(typeof value)) ?? [];
  if (key !== undefined) {
    throw badArgument(
      AUTHORIZE,
      `needs a string, number or boolean for '${key}'. For anything else, give it a function: (user, ctx) => boolean`,
    );
  }
  return decorator(AUTHORIZE, Object.fromEntries(entries) as AuthorizeValues);
}
