import type { User } from '../../decorators/authenticated';
import type { Context } from '../../decorators/context';

/** Finds the request's user afresh, by the session or the token that first did. */
export type Recheck = () => Promise<User | undefined>;

/** What authentication keeps on a request that has a user, or tried to have one. */
export interface Identified {
  recheckUser?: Recheck | undefined;
  isUserUnknown?: boolean;
  /** Whether it sent a token, and so has no use for a sign-in page. */
  isTokenClient?: boolean;
}

export const identified = (ctx: Context): Identified => ctx as Identified;

/** Whether looking the user up failed, so that reading `ctx.state.user` throws. */
export const isUserUnknown = (ctx: Context): boolean => identified(ctx).isUserUnknown === true;

/** Keeps a failed lookup for whatever needs the user: a route that doesn't goes on, and none takes them for a stranger. */
export function deferFailure(ctx: Context, error: unknown): void {
  identified(ctx).isUserUnknown = true;
  Object.defineProperty(ctx.state, 'user', {
    configurable: true,
    enumerable: false,
    get() {
      throw error;
    },
    set(user: User | undefined) {
      identified(ctx).isUserUnknown = false;
      delete ctx.state.user;
      ctx.state.user = user;
    },
  });
}
