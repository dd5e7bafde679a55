import type { User } from '../../../decorators/authenticated';
import type { Context } from '../../../decorators/context';
import type { Endpoint } from '../../core/kernel';
import type { Credential } from './credential';

/** A symbol, since an app may keep a `credential` of its own on `ctx`. */
export const CREDENTIAL = Symbol('credential');

export const LOOKUP_ENDPOINT = Symbol('lookup endpoint');

/** What authentication keeps on a request's `ctx`. */
export interface Identified {
  /** Describes the session or token that the user was found by. Only a stream or a socket asks. */
  [CREDENTIAL]?: (() => Credential) | undefined;
  [LOOKUP_ENDPOINT]?: Endpoint;
  isUserUnknown?: boolean;
  /** Whether the request sent a token. Such a client gets a 401, never a redirect to the sign-in page. */
  isTokenClient?: boolean;
}

export const identified = (ctx: Context): Identified => ctx as Identified;

/** Has a request that is for no route, such as a socket's handshake, look its user up by this endpoint's rules. */
export function setLookupEndpoint(ctx: Context, endpoint: Endpoint): void {
  identified(ctx)[LOOKUP_ENDPOINT] = endpoint;
}

/** Whether looking the user up failed, so that reading `ctx.state.user` throws. */
export const isUserUnknown = (ctx: Context): boolean => identified(ctx).isUserUnknown === true;

/**
 * Makes `ctx.state.user` throw the error of a failed lookup. A route that doesn't read the user keeps
 * working, and no route mistakes a signed-in user for an anonymous caller.
 */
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
