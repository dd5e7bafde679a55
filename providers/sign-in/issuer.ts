import type * as OpenId from 'openid-client';
import { callProvider, Outage, Refusal } from './fetch';
import { errorCode } from './oauth';
import type { Pending } from './pending';

/** The ways of sending the client's secret to the token endpoint: in the `Authorization` header, or in the body. */
export const AUTH_METHODS = ['client_secret_basic', 'client_secret_post'] as const;
export type AuthMethod = (typeof AUTH_METHODS)[number];

type Tokens = Awaited<ReturnType<typeof OpenId.authorizationCodeGrant>>;

export interface IssuerSettings {
  readonly url: string;
  readonly id: string;
  readonly secret: string;
  readonly timeout: number;
  /** The method that the client is registered for. Without it, the methods that the issuer lists are tried. */
  readonly authMethod: AuthMethod | undefined;
}

export interface Grant {
  readonly accessToken: string;
  readonly refreshToken: string | undefined;
  readonly claims: Record<string, unknown>;
}

/**
 * A reason that is safe to log. openid-client's errors hold whole responses, tokens included, so only the
 * message is kept.
 */
function reasonOf(error: unknown): string {
  const { message, cause, error: code } = error as Error & { error?: unknown };
  if (code !== undefined) return errorCode(code);
  return cause instanceof Error && cause.name === 'OperationProcessingError' ? cause.message : message;
}

function outageIn(error: unknown): Outage | undefined {
  if (error instanceof Outage) return error;
  return error instanceof Error ? outageIn(error.cause) : undefined;
}

/**
 * The methods to try, in order. An issuer's metadata lists what it supports, but not which method this client
 * is registered for. The body goes first, because some issuers don't decode the header's escaped characters.
 */
function authMethodsOf(metadata: OpenId.ServerMetadata): AuthMethod[] {
  const listed = metadata.token_endpoint_auth_methods_supported;
  if (!listed) return [...AUTH_METHODS];
  const supported = AUTH_METHODS.filter((method) => listed.includes(method)).reverse();
  return supported.length > 0 ? supported : ['client_secret_post'];
}

/** Whether the token endpoint refused the client itself. `invalid_grant` refuses only the code. */
function isClientRefused(error: unknown): boolean {
  const { status, cause, error: code } = error as { status?: number; cause?: unknown; error?: string };
  const answered = status ?? (cause instanceof Response ? cause.status : undefined);
  return code !== 'invalid_grant' && (answered === 400 || answered === 401 || answered === 403);
}

/** An OpenID Connect issuer whose metadata has been read. */
export class Issuer {
  readonly #openId: typeof OpenId;
  /** A configuration for each way of authenticating the client. The one that the issuer last accepted is first. */
  #configs: readonly OpenId.Configuration[];

  private constructor(openId: typeof OpenId, configs: readonly OpenId.Configuration[]) {
    this.#openId = openId;
    this.#configs = configs;
  }

  static async discover({ url, id, secret, timeout, authMethod }: IssuerSettings): Promise<Issuer> {
    const openId = await import('openid-client');
    const boundedFetch: OpenId.CustomFetch = (address, init) => callProvider(address, init, timeout);
    // callProvider still refuses any plain HTTP address that is not on loopback.
    const plain = new URL(url).protocol === 'http:' ? [openId.allowInsecureRequests] : [];
    try {
      const options = { [openId.customFetch]: boundedFetch, execute: plain };
      const discovered = await openId.discovery(new URL(url), id, undefined, undefined, options);
      const metadata = discovered.serverMetadata();
      const configs = (authMethod ? [authMethod] : authMethodsOf(metadata)).map((method) => {
        const authenticate =
          method === 'client_secret_basic' ? openId.ClientSecretBasic : openId.ClientSecretPost;
        const config = new openId.Configuration(metadata, id, undefined, authenticate(secret));
        config[openId.customFetch] = boundedFetch;
        for (const apply of [...plain, openId.enableNonRepudiationChecks]) apply(config);
        return config;
      });
      return new Issuer(openId, configs);
    } catch (error) {
      throw outageIn(error) ?? new Outage(`The metadata of ${url} can't be used: ${reasonOf(error)}`);
    }
  }

  get #config(): OpenId.Configuration {
    return this.#configs[0] as OpenId.Configuration;
  }

  /** Returns the issuer's authorisation URL, and the values to check the callback against. */
  async begin(parameters: Record<string, string>): Promise<{ url: string; pending: Pending }> {
    const openId = this.#openId;
    const pending = {
      state: openId.randomState(),
      nonce: openId.randomNonce(),
      verifier: openId.randomPKCECodeVerifier(),
    };
    const url = openId.buildAuthorizationUrl(this.#config, {
      ...parameters,
      state: pending.state,
      nonce: pending.nonce,
      code_challenge: await openId.calculatePKCECodeChallenge(pending.verifier),
      code_challenge_method: 'S256',
    });
    return { url: url.href, pending };
  }

  /**
   * Trades the code in the callback's URL for tokens, and checks them. With `maxAge`, the ID token's
   * `auth_time` must show that the user authenticated within that many seconds.
   */
  async complete(
    callback: URL,
    { state, nonce, verifier }: Pending,
    maxAge: number | undefined,
  ): Promise<Grant> {
    const checks = {
      expectedState: state,
      expectedNonce: nonce,
      pkceCodeVerifier: verifier,
      idTokenExpected: true,
      ...(maxAge !== undefined && { maxAge }),
    };
    const tokens = await this.#exchange(callback, checks).catch((error: unknown) => {
      throw outageIn(error) ?? this.#failureOf(error);
    });
    const claims = tokens.claims() as OpenId.IDToken;
    return {
      accessToken: tokens.access_token,
      refreshToken: tokens.refresh_token,
      claims: { ...(await this.#userInfo(tokens.access_token, claims.sub)), ...claims },
    };
  }

  /** Asks for the tokens. If the issuer refuses the client, it asks once more with the other method. */
  async #exchange(callback: URL, checks: OpenId.AuthorizationCodeGrantChecks): Promise<Tokens> {
    const [first, second] = this.#configs as [OpenId.Configuration, OpenId.Configuration?];
    try {
      return await this.#openId.authorizationCodeGrant(first, callback, checks);
    } catch (error) {
      if (!second || !isClientRefused(error)) throw error;
    }
    try {
      const tokens = await this.#openId.authorizationCodeGrant(second, callback, checks);
      this.#configs = [second, first];
      return tokens;
    } catch (error) {
      // The client was accepted, but the first attempt used the code up. The next sign-in will work.
      if ((error as { error?: string }).error === 'invalid_grant') this.#configs = [second, first];
      throw error;
    }
  }

  /**
   * Tells an outage from a refusal. If the issuer rejects the client, or doesn't answer in OAuth's format,
   * signing in again won't help, so that is an outage.
   */
  #failureOf(error: unknown): Error {
    const { code, status, error: said } = error as { code?: string; status?: number; error?: string };
    const isClientFault = status !== undefined && said !== 'invalid_grant';
    const isGarbled = /^OAUTH_(RESPONSE_IS_NOT_(CONFORM|JSON)|PARSE_ERROR)$/.test(code ?? '');
    return isClientFault || isGarbled
      ? new Outage(`The issuer gave no token: ${reasonOf(error)}`)
      : new Refusal(reasonOf(error));
  }

  /**
   * Fetches the user's claims, since many issuers leave the name and address out of the ID token. If the
   * issuer refuses, the sign-in goes on without them.
   */
  async #userInfo(accessToken: string, subject: string): Promise<object> {
    if (!this.#config.serverMetadata().userinfo_endpoint) return {};
    return this.#openId.fetchUserInfo(this.#config, accessToken, subject).catch((error: unknown) => {
      const outage = outageIn(error);
      if (outage) throw outage;
      return {};
    });
  }
}
