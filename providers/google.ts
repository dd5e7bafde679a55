import type { Ravel } from '../lib/index';
import { OidcProvider } from './oidc';

/** Signs users in with Google. */
export class GoogleProvider extends OidcProvider {
  constructor(app: Ravel) {
    super(app, 'google');
    app.registerParameter('google issuer', true, 'https://accounts.google.com');
  }
}
