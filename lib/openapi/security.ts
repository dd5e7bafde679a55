import type { JsonSchema } from '../../decorators/doc';
import type { Auth } from '../auth/auth';
import type { Slot } from './paths';
import type { Operation } from './types';

/** How one operation treats who is calling. */
export interface Guard {
  /** Whether a stranger can be sent to sign in. */
  redirects: boolean;
  /** Whether a session cookie from another origin gets 403. */
  checksOrigin: boolean;
  /** Any one of these will do. */
  requirements?: Operation['security'];
}

const apiKey = (place: string, name: string): JsonSchema => ({ type: 'apiKey', in: place, name });

/** Gathers the ways to sign in that a document's operations name. */
export class Security {
  readonly #auth: Auth;
  schemes: Record<string, JsonSchema> | undefined;

  constructor(auth: Auth) {
    this.#auth = auth;
  }

  guardOf({ route, method }: Slot): Guard {
    const { needsUser, redirects, cookie, takesBearer, takesTokenHeaders } = this.#auth.securityOf(route);
    if (!needsUser) return { redirects: false, checksOrigin: false };

    const ways: Record<string, JsonSchema>[] = [{ session: apiKey('cookie', cookie) }];
    if (takesBearer) ways.push({ bearer: { type: 'http', scheme: 'bearer' } });
    if (takesTokenHeaders) {
      ways.push({
        authToken: apiKey('header', 'x-auth-token'),
        authClient: apiKey('header', 'x-auth-client'),
      });
    }
    for (const way of ways) this.schemes = { ...this.schemes, ...way };
    return {
      redirects,
      checksOrigin: method !== 'get',
      requirements: ways.map((way) => Object.fromEntries(Object.keys(way).map((name) => [name, []]))),
    };
  }
}
