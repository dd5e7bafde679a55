import { badArgument, decorator, type ClassOrMethodDecorator } from '../../../decorators/adapter';
import type { Context } from '../../../decorators/context';
import { TENANT } from './feature';
import type { Resolve } from './resolve';
import type { Tenant } from './tenant-value';

/** A class is a function too, and is what a bare `@tenant` is given. */
const isClass = (value: unknown): boolean =>
  Object.getOwnPropertyDescriptor(value, 'prototype')?.writable === false;

/**
 * Runs a route, a WebSocket or a channel in the tenant that `resolve` gives, after `@authenticated` and before
 * `@authorize`. `resolve` runs across tenants, and throws to refuse. `undefined`, `null` and `''` are no tenant.
 * A method's `@tenant` replaces its class's, which replaces the app's, and `@tenant(false)` opts out.
 *
 * @example
 * ```ts
 * import Ravel, { authenticated } from 'ravel';
 * import { tenant } from 'ravel/tenancy';
 *
 * declare module 'ravel' {
 *   interface User {
 *     orgId: number;
 *   }
 * }
 *
 * const ofUser = tenant((ctx) => ctx.state.user?.orgId);
 * new Ravel().decorateRoutes(authenticated, ofUser);
 * ```
 */
export function tenant<Ctx = Context>(
  resolve: ((ctx: Ctx) => Tenant | null | undefined | PromiseLike<Tenant | null | undefined>) | false,
): ClassOrMethodDecorator;
export function tenant(...args: unknown[]): ClassOrMethodDecorator {
  const [resolve] = args;
  const isValid = resolve === false || (typeof resolve === 'function' && !isClass(resolve));
  if (args.length === 1 && isValid) return decorator(TENANT, resolve as Resolve | false);
  throw badArgument(
    TENANT,
    'takes a function, as in @tenant((ctx) => ctx.state.user?.orgId), or false to opt out',
  );
}
