import type { StrategyOptions } from 'passport-github2';
import type { Context, Passport, ProviderRouter, Ravel, User, Verify } from '../lib/index';
import { DEFAULT_TIMEOUT, Refusal } from './sign-in/fetch';
import { GitHubStrategy } from './sign-in/github-strategy';
import { errorCode, OAuthClient, OAuthProvider } from './sign-in/oauth';
import { MILLISECONDS, registerOptions, SAFE_URL, SCOPE, scopesIn } from './sign-in/options';

interface GitHubUrls {
  authorizationURL: string;
  tokenURL: string;
  userProfileURL: string;
  userEmailURL: string;
}

interface GitHubOptions extends Partial<GitHubUrls> {
  scope?: string | string[];
  timeout?: number;
}

interface Email {
  value: string;
  primary?: boolean;
  verified?: boolean;
}

/**
 * GitHub's endpoints. If one option names an Enterprise server, the other URLs default to that server, so
 * that its secrets never go to github.com.
 */
function urlsOf({ authorizationURL, tokenURL, userProfileURL, userEmailURL }: GitHubOptions): GitHubUrls {
  const { origin } = new URL(
    authorizationURL ?? tokenURL ?? userProfileURL ?? userEmailURL ?? 'https://github.com',
  );
  const isPublic = origin === 'https://github.com' || origin === 'https://api.github.com';
  const site = isPublic ? 'https://github.com' : origin;
  const user = userProfileURL ?? (isPublic ? 'https://api.github.com/user' : `${site}/api/v3/user`);
  return {
    authorizationURL: authorizationURL ?? `${site}/login/oauth/authorize`,
    tokenURL: tokenURL ?? `${site}/login/oauth/access_token`,
    userProfileURL: user,
    userEmailURL: userEmailURL ?? `${user}/emails`,
  };
}

/**
 * Keeps only the verified email addresses, the primary first. Anyone can add someone else's address to a
 * GitHub account, unverified.
 */
function withVerifiedEmails(profile: { emails?: Email[] }): object {
  const emails = profile.emails?.filter(({ verified }) => verified !== false);
  return { ...profile, emails: emails?.sort((a, b) => Number(!!b.primary) - Number(!!a.primary)) };
}

/**
 * Signs users in with GitHub or GitHub Enterprise, starting at `GET /auth/github`. The `@authconfig`
 * Module's `verify` gets `'github', accessToken, refreshToken, profile`.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { GitHubProvider } from 'ravel/providers/github';
 *
 * // Set RAVEL_GITHUB_CLIENT_ID and RAVEL_GITHUB_CLIENT_SECRET in the environment.
 * const app = new Ravel().modules('./modules');
 * new GitHubProvider(app);
 * app.set('github options', { scope: 'user:email' });
 * ```
 */
export class GitHubProvider extends OAuthProvider {
  readonly #oauth: OAuthClient;

  constructor(app: Ravel) {
    super(app, 'github');
    this.#oauth = new OAuthClient(this, 'github');
    registerOptions(app, 'github options', {
      scope: SCOPE,
      timeout: MILLISECONDS,
      authorizationURL: SAFE_URL,
      tokenURL: SAFE_URL,
      userProfileURL: SAFE_URL,
      userEmailURL: SAFE_URL,
    });
  }

  override init(router: ProviderRouter, passport: Passport, verify: Verify): void {
    // A strategy is made for each sign-in, since the client's id and secret may be set as late as listen().
    const strategyFor = (callbackURL: string): GitHubStrategy => {
      const options = this.#oauth.setting<GitHubOptions>('options');
      const { id: clientID, secret: clientSecret } = this.#oauth.credentials;
      const scope = scopesIn(options.scope ?? []);
      const settings = {
        ...urlsOf(options),
        clientID,
        clientSecret,
        callbackURL,
        scope,
        state: true,
        pkce: true,
      };
      // The strategy's types allow only text for `state`, but only `true` makes the strategy check it.
      return new GitHubStrategy(
        settings as unknown as StrategyOptions & GitHubUrls,
        options.timeout ?? DEFAULT_TIMEOUT,
        (...[accessToken, refreshToken, profile, done]) =>
          verify(accessToken, refreshToken, withVerifiedEmails(profile as object), done),
      );
    };

    const run = async (ctx: Context, callbackUrl: string): Promise<User | false | undefined> => {
      let found: User | false | undefined;
      await passport.authenticate(strategyFor(callbackUrl), (error, user) => {
        // The strategy wraps the error of a failed request, and keeps the original in `oauthError`.
        if (error) throw (error as { oauthError?: Error }).oauthError ?? error;
        found = user;
      })(ctx, () => Promise.resolve());
      return found;
    };

    this.#oauth.serve(router, {
      begin(ctx, callbackUrl) {
        // The strategy would take a query's `code` or `error` for GitHub's answer.
        ctx.querystring = '';
        ctx.request.body = {};
        return run(ctx, callbackUrl);
      },
      complete(ctx, callbackUrl) {
        const { code, error } = ctx.query;
        if (error !== undefined) throw new Refusal(errorCode(error));
        if (typeof code !== 'string' || !code) throw new Refusal('it has no code');
        return run(ctx, callbackUrl);
      },
    });
  }
}
