import { badArgument, decorator, isApplication, type ClassOrMethodDecorator } from './adapter';
import type { User } from './authenticated';
import type { Context } from './context';
import type { Annotation } from './metadata';

/** Says whether a user may go on. Declared as a method so that one typed for the app's own user fits. */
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

/** Lets through only signed-in users who pass the rule. Others get 403. */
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
