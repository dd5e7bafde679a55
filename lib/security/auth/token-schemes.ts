import type { Context } from '../../../decorators/context';
import type { ParameterType } from '../../core/config';
import { beforeResponse, type Handler } from '../../http/server';

const CREDENTIALS = /^(\S+) +(\S+)$/;

/** One item of the parameter `token schemes`. */
export const tokenScheme: ParameterType<string> = {
  expected: "one word, such as 'Bearer' or 'Token'",
  convert: (value) => (typeof value === 'string' && /^[\w!#$%&'*+.^`|~-]+$/.test(value) ? value : undefined),
};

/** The `Authorization` schemes whose tokens reach `verifyToken`. HTTP compares their names without regard to case. */
export class TokenSchemes {
  readonly #byLowerCase: ReadonlyMap<string, string>;
  /** The names, as the app spelt them. */
  readonly names: readonly string[];
  /** The value of `WWW-Authenticate`, which is empty if the app takes no tokens. */
  readonly challenge: string;

  constructor(names: readonly string[]) {
    this.#byLowerCase = new Map(names.map((name) => [name.toLowerCase(), name]));
    this.names = [...this.#byLowerCase.values()];
    // RFC 7617 requires a realm in a Basic challenge.
    this.challenge = this.names
      .map((name) => (/^basic$/i.test(name) ? `${name} realm="api"` : name))
      .join(', ');
  }

  /** The token in an `Authorization` header, if the header uses one of these schemes. */
  tokenIn(authorization: string | undefined): string | undefined {
    if (authorization === undefined) return undefined;
    const [, scheme = '', token] = CREDENTIALS.exec(authorization) ?? [];
    return this.#byLowerCase.has(scheme.toLowerCase()) ? token : undefined;
  }

  /** The layer that adds `WWW-Authenticate` to every 401 that lacks one, whether a guard or the app made it. */
  challengeLayer(next: Handler): Handler {
    if (!this.challenge) return next;
    const challenge = (ctx: Context): void => {
      if (ctx.status === 401 && !ctx.res.hasHeader('www-authenticate'))
        ctx.set('WWW-Authenticate', this.challenge);
    };
    // An error gets its status further out, so the check has to wait until the response is ready.
    const rethrow = (ctx: Context, error: unknown): never => {
      beforeResponse(ctx, challenge);
      throw error;
    };
    return (ctx) => {
      let pending;
      try {
        pending = next(ctx);
      } catch (error) {
        return rethrow(ctx, error);
      }
      if (!pending) return challenge(ctx);
      return pending.then(
        () => challenge(ctx),
        (error: unknown) => rethrow(ctx, error),
      );
    };
  }
}
