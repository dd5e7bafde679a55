import type { Ravel } from '../lib/index';
import { OidcProvider } from './oidc';

/**
 * Signs users in with Google, starting at `GET /auth/google`. The `@authconfig` Module's `verify` gets
 * `'google', accessToken, refreshToken, profile`.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { GoogleProvider } from 'ravel/providers/google';
 *
 * // Set RAVEL_GOOGLE_CLIENT_ID and RAVEL_GOOGLE_CLIENT_SECRET in the environment.
 * const app = new Ravel().modules('./modules');
 * new GoogleProvider(app);
 * ```
 */
export class GoogleProvider extends OidcProvider {
  constructor(app: Ravel) {
    super(app, 'google');
    app.registerParameter('google issuer', true, 'https://accounts.google.com');
  }
}
