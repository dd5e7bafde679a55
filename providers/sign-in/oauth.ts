import {
  AuthenticationProvider,
  type Context,
  type ProviderRouter,
  type Ravel,
  type User,
} from '../../lib/index';
import { Outage, Refusal } from './fetch';

/** The two halves of an OAuth flow. Either may throw a `Refusal` or an `Outage`. */
export interface Flow {
  /** Redirects to the identity provider. */
  begin(ctx: Context, callbackUrl: string): Promise<unknown>;
  /** Resolves to the user that `verify` gave, if any. */
  complete(ctx: Context, callbackUrl: string): Promise<User | false | undefined>;
}

/** The base of the GitHub and OIDC providers, which registers their common parameters. */
export abstract class OAuthProvider extends AuthenticationProvider {
  readonly #name: string;

  constructor(app: Ravel, name: string) {
    super(app);
    this.#name = name;
    app.registerParameter(`${name} client id`, true);
    app.registerParameter(`${name} client secret`, true);
    app.registerParameter(`${name} auth callback url`);
    app.registerParameter(`${name} auth path`, true, `/auth/${name}`);
    app.registerParameter(`${name} auth callback path`, true, `/auth/${name}/callback`);
  }

  get name(): string {
    return this.#name;
  }
}

/**
 * What the GitHub and OIDC providers share: their settings, their two routes, and their answers to failures.
 * It is not in their base class, where a member of an app's own subclass could replace one of these.
 */
export class OAuthClient {
  readonly #provider: OAuthProvider;
  readonly #name: string;

  constructor(provider: OAuthProvider, name: string) {
    this.#provider = provider;
    this.#name = name;
  }

  setting<T = string>(name: string): T {
    return this.#provider.ravelInstance.get<T>(`${this.#name} ${name}`);
  }

  /** The credentials as text, since an rc file may hold the id as a number. */
  get credentials(): { id: string; secret: string } {
    return { id: String(this.setting('client id')), secret: String(this.setting('client secret')) };
  }

  serve(router: ProviderRouter, flow: Flow): void {
    const provider = this.#provider;
    const app = provider.ravelInstance;
    const path = this.setting('auth callback path');
    const origin = this.setting<string | null | undefined>('auth callback url')?.replace(/\/+$/, '');
    if (origin && !(/^https?:\/\/[^?#]+$/.test(origin) && URL.canParse(origin))) {
      throw new Error(
        `'${this.#name} auth callback url' must be the app's origin, such as https://shop.example.`,
      );
    }
    // An origin that was given with a path has the proxy's prefix in it already.
    const below = origin && new URL(origin).pathname !== '/' ? path : app.publicPath(path);
    const callbackUrl = (ctx: Context): string => `${origin || `${ctx.protocol}://${ctx.host}`}${below}`;

    const answeringFailures = async (ctx: Context, next: () => Promise<unknown>): Promise<void> => {
      ctx.set('Cache-Control', 'no-store');
      try {
        await next();
      } catch (cause) {
        if (cause instanceof Outage) {
          const message = `Signing in with ${provider.name} is not possible now. Try again shortly.`;
          throw new provider.ApplicationError.Unavailable(message, { cause });
        }
        if (!(cause instanceof Refusal)) throw cause;
        provider.log.info('A sign-in was refused: %s', cause.message);
        ctx.redirect(app.publicPath(app.get('login route')));
      }
    };
    router.get(this.setting('auth path'), answeringFailures, (ctx) => flow.begin(ctx, callbackUrl(ctx)));
    router.get(path, answeringFailures, async (ctx) => {
      const user = await flow.complete(ctx, callbackUrl(ctx));
      if (!user) throw new Refusal('its state is not good, or verify() gave no user');
      await ctx.login(user);
      ctx.redirect(app.publicPath(app.get('app route')));
    });
  }
}

/**
 * The OAuth error code that a provider sent, if it looks like one. Any other text may quote a secret, so it
 * is never logged.
 */
export const errorCode = (code: unknown): string =>
  typeof code === 'string' && /^[a-z_]{1,40}$/.test(code) ? code : 'an unknown error';
