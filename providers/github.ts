import type { StrategyOptions } from 'passport-github2';
import type { Context, Passport, ProviderRouter, Ravel, User, Verify } from '../lib/index';
import { DEFAULT_TIMEOUT, Refusal } from './sign-in/fetch';
import { GitHubStrategy } from './sign-in/github-strategy';
import { errorCode, OAuthProvider } from './sign-in/oauth';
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

/** Once one URL names an Enterprise server, the rest follow it, so that none of its secrets goes to github.com. */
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

/** Anyone can add another's address to their account, so only verified ones are passed on, the primary first. */
function withVerifiedEmails(profile: { emails?: Email[] }): object {
  const emails = profile.emails?.filter(({ verified }) => verified !== false);
  return { ...profile, emails: emails?.sort((a, b) => Number(!!b.primary) - Number(!!a.primary)) };
}

/** Signs users in with GitHub, or GitHub Enterprise. */
export class GitHubProvider extends OAuthProvider {
  constructor(app: Ravel) {
    super(app, 'github');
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
    // Made for each sign-in, since the client's id and secret may be set as late as listen().
    const strategyFor = (callbackURL: string): GitHubStrategy => {
      const options = this.setting<GitHubOptions>('options');
      const { id: clientID, secret: clientSecret } = this.client;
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
      // The strategy's types have `state` as text, which would be sent and never checked.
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
        // The strategy wraps what its requests fail with.
        if (error) throw (error as { oauthError?: Error }).oauthError ?? error;
        found = user;
      })(ctx, () => Promise.resolve());
      return found;
    };

    this.serve(router, {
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
