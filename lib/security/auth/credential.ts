import { randomUUID } from 'node:crypto';
import type { User } from '../../../decorators/authenticated';

/**
 * The session or token that a request's user was found by. Checking it again takes two steps, so that
 * connections can share each: whether the credential is still valid, and who its user is.
 */
export interface Credential {
  /** Equal for two requests that sent the same session or token. */
  readonly key: string;
  /** Equal for two credentials whose `findUser` gives the same user. */
  readonly userKey: string;
  /** Resolves to false once the session has ended, or the token is refused. */
  isValid(): Promise<boolean>;
  findUser(): Promise<User | undefined>;
}

/** The key of a session's credential. `digest` is the hash of the session's id. */
export const sessionKey = (digest: string): string => `session ${digest}`;

/** The user key of every credential whose user comes from `deserializeUser(id)`. */
export const userKeyOf = (id: unknown): string => `id ${typeof id === 'bigint' ? id : JSON.stringify(id)}`;

/** For a user whom the app's own middleware set. Ravel can't look that user up again, so the user stays. */
export function fixedCredential(user: User): Credential {
  const key = `fixed ${randomUUID()}`;
  return { key, userKey: key, isValid: () => Promise.resolve(true), findUser: () => Promise.resolve(user) };
}
