import { Strategy } from 'passport-local';
import {
  AuthenticationProvider,
  type Context,
  type Passport,
  type ProviderRouter,
  type Ravel,
  type User,
  type Verify,
} from '../lib/index';
import { isCount, isObject, registerOptions, TEXT, type Rule } from './sign-in/options';
import { MAX_PASSWORD_LENGTH } from './sign-in/password';

export { hashPassword, verifyPassword } from './sign-in/password';

interface Limit {
  limit: number;
  per: number;
}

interface LocalOptions {
  usernameField?: string;
  passwordField?: string;
  failureRoute?: string;
  addressLimit?: Limit;
  usernameLimit?: Limit;
}

const FIELD: Rule = [
  'a name without brackets',
  (value) => typeof value === 'string' && /^[^[\]]+$/.test(value),
];
const LIMIT: Rule = [
  'whole numbers of attempts and seconds: { limit, per }',
  (value) => isObject(value) && isCount(value.limit) && isCount(value.per),
];

const isForm = (ctx: Context): boolean =>
  /^\s*(application\/x-www-form-urlencoded|multipart\/form-data)/i.test(ctx.get('Content-Type'));

function credentialIn({ request: { body } }: Context, field: string): string | undefined {
  const value = isObject(body) ? body[field] : undefined;
  return typeof value === 'string' && value !== '' && value.length <= MAX_PASSWORD_LENGTH ? value : undefined;
}

/**
 * The key under which a username's attempts are counted. Databases may ignore case, accents and spaces, so
 * all such spellings of a name share one limit.
 */
const accountOf = (username: string): string =>
  username
    .normalize('NFKD')
    .replace(/[\p{M}\p{C}\s]/gu, '')
    .toLowerCase();

/**
 * Signs users in by username and password, sent as JSON or as a form to `POST /auth/login`, and out at `POST
 * /auth/logout`. The `@authconfig` Module's `verify` gets `'local', username, password`.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { LocalProvider } from 'ravel/providers/local';
 *
 * const app = new Ravel().modules('./modules');
 * new LocalProvider(app);
 * app.set('local options', { usernameField: 'email' });
 * ```
 */
export class LocalProvider extends AuthenticationProvider {
  constructor(app: Ravel) {
    super(app);
    app.registerParameter('local auth path', true, '/auth/login');
    app.registerParameter('local logout path', true, '/auth/logout');
    registerOptions(app, 'local options', {
      usernameField: FIELD,
      passwordField: FIELD,
      failureRoute: TEXT,
      addressLimit: LIMIT,
      usernameLimit: LIMIT,
    });
  }

  get name(): string {
    return 'local';
  }

  override init(router: ProviderRouter, passport: Passport, verify: Verify): void {
    const app = this.ravelInstance;
    const options = app.get<LocalOptions>('local options');
    const { usernameField = 'username', passwordField = 'password' } = options;
    const byAddress = this.limiter('address', options.addressLimit ?? { limit: 30, per: 300 });
    const byUsername = this.limiter('username', options.usernameLimit ?? { limit: 10, per: 300 });
    passport.use(this.name, new Strategy({ usernameField, passwordField }, verify));

    const identify = async (ctx: Context): Promise<User | undefined> => {
      // The attempt is counted first and refunded on success. Otherwise parallel guesses would all be tried.
      await byAddress.consume(ctx.ip);
      const username = credentialIn(ctx, usernameField);
      // passport-local would also accept numbers, and credentials in the query string, which ends up in logs.
      if (!username || !credentialIn(ctx, passwordField)) return undefined;
      await byUsername.consume(accountOf(username));
      let found: User | undefined;
      await passport.authenticate(this.name, (error, user) => {
        if (error && !(isForm(ctx) && (error as { status?: unknown }).status === 401)) throw error;
        found = user || undefined;
      })(ctx, () => Promise.resolve());
      if (found) await Promise.all([byAddress.refund(ctx.ip), byUsername.refund(accountOf(username))]);
      return found;
    };

    router.post(app.get<string>('local auth path'), async (ctx) => {
      const user = await identify(ctx);
      if (user) await ctx.login(user);
      if (isForm(ctx))
        ctx.redirect(
          app.publicPath(user ? app.get('app route') : (options.failureRoute ?? app.get('login route'))),
        );
      else if (user) ctx.status = 204;
      else throw new this.ApplicationError.Authentication('The username or the password is wrong.');
    });

    router.post(app.get<string>('local logout path'), async (ctx) => {
      await ctx.logout();
      if (isForm(ctx)) ctx.redirect(app.publicPath(app.get('login route')));
      else ctx.status = 204;
    });
  }
}
