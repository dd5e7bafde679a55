import type { Passport, ProviderRouter, Ravel, User, Verify } from '../lib/index';
import { DEFAULT_TIMEOUT, Refusal } from './sign-in/fetch';
import { AUTH_METHODS, Issuer, type AuthMethod } from './sign-in/issuer';
import { OAuthClient, OAuthProvider } from './sign-in/oauth';
import {
  isObject,
  isSafeUrl,
  MILLISECONDS,
  registerOptions,
  SAFE_URL,
  SCOPE,
  scopesIn,
  TEXT,
  type Rule,
} from './sign-in/options';
import { PendingSignIns } from './sign-in/pending';

interface OidcOptions {
  scope?: string | string[];
  timeout?: number;
  parameters?: Record<string, string>;
  tokenEndpointAuthMethod?: AuthMethod;
}

const AUTH_METHOD: Rule = [
  AUTH_METHODS.map((method) => `'${method}'`).join(' or '),
  (value) => AUTH_METHODS.includes(value as AuthMethod),
];

const PARAMETERS: Rule = [
  "an object whose values are text, with any max_age in whole seconds, such as '300'",
  (value) =>
    isObject(value) &&
    Object.entries(value).every(([name, each]) =>
      name === 'max_age' ? /^\d{1,15}$/.test(String(each)) : TEXT[1](each),
    ),
];

/** Arranges OpenID Connect claims in the shape of a Passport profile. */
function profileOf(provider: string, claims: Record<string, unknown>): object {
  const { sub, name, preferred_username, given_name, family_name, email, email_verified, picture } = claims;
  return {
    provider,
    id: sub,
    displayName: name,
    username: preferred_username,
    name: { givenName: given_name, familyName: family_name },
    emails: email ? [{ value: email, verified: email_verified === true || email_verified === 'true' }] : [],
    photos: picture ? [{ value: picture }] : [],
    _json: claims,
  };
}

/**
 * Signs users in with an OpenID Connect issuer, starting at `GET /auth/<name>`. The provider's parameters
 * begin with its name, so an app may have several. The `@authconfig` Module's `verify` gets `name,
 * accessToken, refreshToken, profile`.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { OidcProvider } from 'ravel/providers/oidc';
 *
 * // Set RAVEL_CORP_CLIENT_ID and RAVEL_CORP_CLIENT_SECRET in the environment.
 * const app = new Ravel().modules('./modules');
 * new OidcProvider(app, 'corp');
 * app.set('corp issuer', 'https://id.example');
 * ```
 */
export class OidcProvider extends OAuthProvider {
  readonly #oauth: OAuthClient;
  #issuer: Promise<Issuer> | undefined;

  constructor(app: Ravel, name = 'oidc') {
    super(app, name);
    this.#oauth = new OAuthClient(this, name);
    app.registerParameter(`${name} issuer`, true);
    registerOptions(app, `${name} options`, {
      scope: SCOPE,
      timeout: MILLISECONDS,
      parameters: PARAMETERS,
      tokenEndpointAuthMethod: AUTH_METHOD,
    });
  }

  override init(router: ProviderRouter, _passport: Passport, verify: Verify): void {
    // The issuer may be set as late as listen(), which reports a missing one with the other missing parameters.
    if (this.#oauth.setting('issuer')) this.#issuerUrl();
    else this.ravelInstance.once('pre listen', () => void this.#issuerUrl());
    const signIns = new PendingSignIns(this.name);

    this.#oauth.serve(router, {
      begin: async (ctx, callbackUrl) => {
        const { scope = 'profile email', parameters } = this.#oauth.setting<OidcOptions>('options');
        const scopes = [...new Set(['openid', ...scopesIn(scope)])].join(' ');
        const issuer = await this.#discover();
        const { url, pending } = await issuer.begin({
          ...parameters,
          scope: scopes,
          redirect_uri: callbackUrl,
        });
        signIns.add(ctx, pending);
        ctx.redirect(url);
      },
      complete: async (ctx, callbackUrl) => {
        const pending = signIns.take(ctx, ctx.query.state);
        if (!pending) throw new Refusal("its state is not this session's");
        const issuer = await this.#discover();
        const maxAge = this.#oauth.setting<OidcOptions>('options').parameters?.max_age;
        const { accessToken, refreshToken, claims } = await issuer.complete(
          new URL(callbackUrl + ctx.search),
          pending,
          maxAge === undefined ? undefined : Number(maxAge),
        );
        return new Promise((resolve, reject) => {
          const done = (error: Error | null, user: User | false): void =>
            error ? reject(error) : resolve(user);
          verify(accessToken, refreshToken, profileOf(this.name, claims), done);
        });
      },
    });
  }

  #issuerUrl(): string {
    const url = this.#oauth.setting('issuer');
    if (!isSafeUrl(url)) throw new Error(`'${this.name} issuer' must be ${SAFE_URL[0]}.`);
    return url;
  }

  /**
   * Reads the issuer's metadata at the first sign-in, so that an issuer that is down doesn't stop the app's
   * start. After a failure, the next sign-in tries again.
   */
  #discover(): Promise<Issuer> {
    const { timeout = DEFAULT_TIMEOUT, tokenEndpointAuthMethod: authMethod } =
      this.#oauth.setting<OidcOptions>('options');
    return (this.#issuer ??= Issuer.discover({
      url: this.#issuerUrl(),
      ...this.#oauth.credentials,
      timeout,
      authMethod,
    }).catch((error: unknown) => {
      this.#issuer = undefined;
      throw error;
    }));
  }
}
