import type { User } from '../../../decorators/authenticated';

/**
 * Why an authenticated connection was ended:
 * - `signed out`: the session has ended, the token is refused, or the user is gone.
 * - `forbidden`: the user no longer passes the endpoint's rules.
 * - `unavailable`: the checks kept failing. That is a passing fault, so the client should reconnect.
 */
export type DisconnectReason = 'signed out' | 'forbidden' | 'unavailable';

/** What one check found. */
export type Verdict = 'allowed' | DisconnectReason;

/** A signed-in user's open connection: an event stream, a live list or a socket. */
export interface AuthenticatedConnection {
  /** The user, as last looked up. */
  readonly user: User;
  readonly isEnded: boolean;
  /** Asks for a check that begins after this call, within a second, and calls `onBegin` then. It never rejects. */
  check(onBegin?: () => void): Promise<Verdict>;
  /** Ends the checks. Call it when the connection closes. */
  stop(): void;
}

export interface WatchOptions {
  /** What the `@authorize` checks get as their `ctx`. The default is the request's own. */
  readonly subject?: object;
  /** One more rule that the user has to keep passing. */
  readonly rule?: ((user: User) => boolean | Promise<boolean>) | undefined;
}

/** The key under which a step leaves a `Recheck` on an invocation, for as long as its connection stays open. */
export const RECHECK = Symbol.for('ravel.recheck');

/** Runs around the endpoint's rules each time that the user is checked again. It gives false to end the connection. */
export type Recheck = (user: User, passesRules: () => boolean | Promise<boolean>) => Promise<boolean>;
