import type { User } from './authenticated';
import type { Context, State } from './context';

/**
 * The `ctx` of a handler that is guarded by `@authenticated` or `@authorize`: a `Context` whose user is
 * always there. The type checks nothing at run time, so use it only behind a guard.
 *
 * @example
 * ```ts
 * import { Routes, authenticated, mapping, type AuthenticatedContext, type User } from 'ravel';
 *
 * class Account extends Routes {
 *   constructor() {
 *     super('/account');
 *   }
 *
 *   @mapping('GET', '/')
 *   @authenticated
 *   show(ctx: AuthenticatedContext): User {
 *     return ctx.state.user;
 *   }
 * }
 * ```
 */
export interface AuthenticatedContext<Schemas = unknown> extends Context<Schemas> {
  state: State & { user: User };
  user: User;
}
