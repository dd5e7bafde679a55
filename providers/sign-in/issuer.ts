import type * as OpenId from 'openid-client';
import { callProvider, Outage, Refusal } from './fetch';
import { errorCode } from './oauth';
import type { Pending } from './pending';

export interface IssuerSettings {
  readonly url: string;
  readonly id: string;
  readonly secret: string;
  readonly timeout: number;
}

export interface Grant {
  readonly accessToken: string;
  readonly refreshToken: string | undefined;
  readonly claims: Record<string, unknown>;
}

/** The library's errors hold whole responses, tokens included, so only their own words are kept. */
function reasonOf(error: unknown): string {
  const { message, cause, error: code } = error as Error & { error?: unknown };
  if (code !== undefined) return errorCode(code);
  return cause instanceof Error && cause.name === 'OperationProcessingError' ? cause.message : message;
}

function outageIn(error: unknown): Outage | undefined {
  return error instanceof Outage ? error : error instanceof Error ? outageIn(error.cause) : undefined;
}

/** An OpenID Connect issuer whose metadata has been read. */
export class Issuer {
  readonly #openId: typeof OpenId;
  readonly #config: OpenId.Configuration;

  private constructor(openId: typeof OpenId, config: OpenId.Configuration) {
    this.#openId = openId;
    this.#config = config;
  }

  static async discover({ url, id, secret, timeout }: IssuerSettings): Promise<Issuer> {
    const openId = await import('openid-client');
    const authenticate: OpenId.ClientAuth = (server, ...rest) => {
      const methods = server.token_endpoint_auth_methods_supported ?? ['client_secret_basic'];
      const isBasic = methods.includes('client_secret_basic') && !methods.includes('client_secret_post');
      return (isBasic ? openId.ClientSecretBasic : openId.ClientSecretPost)(secret)(server, ...rest);
    };
    // Each call still has to be https: or on loopback; callProvider sees to that.
    const plain = new URL(url).protocol === 'http:' ? [openId.allowInsecureRequests] : [];
    try {
      const config = await openId.discovery(new URL(url), id, undefined, authenticate, {
        [openId.customFetch]: (address, init) => callProvider(address, init, timeout),
        execute: [...plain, openId.enableNonRepudiationChecks],
      });
      return new Issuer(openId, config);
    } catch (error) {
      throw outageIn(error) ?? new Outage(`The metadata of ${url} can't be used: ${reasonOf(error)}`);
    }
  }

  /** Where to send the user, and what to check their return against. */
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

  /** Trades the code in the callback's URL for tokens, and checks them. */
  async complete(callback: URL, { state, nonce, verifier }: Pending): Promise<Grant> {
    const checks = {
      expectedState: state,
      expectedNonce: nonce,
      pkceCodeVerifier: verifier,
      idTokenExpected: true,
    };
    const tokens = await this.#openId
      .authorizationCodeGrant(this.#config, callback, checks)
      .catch((error: unknown) => {
        throw outageIn(error) ?? this.#failureOf(error);
      });
    const claims = tokens.claims() as OpenId.IDToken;
    return {
      accessToken: tokens.access_token,
      refreshToken: tokens.refresh_token,
      claims: { ...(await this.#userInfo(tokens.access_token, claims.sub)), ...claims },
    };
  }

  /** An answer about the client, or one that is no OAuth answer, is a fault that signing in again won't mend. */
  #failureOf(error: unknown): Error {
    const { code, status, error: said } = error as { code?: string; status?: number; error?: string };
    const isOurs = status !== undefined && said !== 'invalid_grant';
    const isGarbled = /^OAUTH_(RESPONSE_IS_NOT_(CONFORM|JSON)|PARSE_ERROR)$/.test(code ?? '');
    return isOurs || isGarbled
      ? new Outage(`The issuer gave no token: ${reasonOf(error)}`)
      : new Refusal(reasonOf(error));
  }

  /** Many issuers leave the name and address out of the ID token. One that won't tell this client adds nothing. */
  async #userInfo(accessToken: string, subject: string): Promise<object> {
    if (!this.#config.serverMetadata().userinfo_endpoint) return {};
    return this.#openId.fetchUserInfo(this.#config, accessToken, subject).catch((error: unknown) => {
      const outage = outageIn(error);
      if (outage) throw outage;
      return {};
    });
  }
}
