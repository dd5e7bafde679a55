import assert from 'node:assert/strict';
import { Strategy as OAuth2Strategy } from 'passport-github2';
import { ApplicationError, AuthenticationProvider } from 'ravel';
import sinon from 'sinon';
import { createApp, requirePlugin } from '../../support/app';
import { compile, runNode } from '../../support/run';
import { Doorman, accounts, routesOf, serveAccounts } from '../../support/sign-in';
import { CLIENT, startGitHub } from '../../support/sign-in-servers';
import { failureOf } from '../../support/wait';

/** Makes a provider whose `init` is the function. */
const providerWith = (init) => (app) =>
  new (class Custom extends AuthenticationProvider {
    name = 'custom';
    init = init;
  })(app);

const initFailure = (setup, parts) =>
  failureOf(() => createApp({ modules: { accounts: accounts().Accounts }, setup, ...parts }).init());

describe('AuthenticationProvider', () => {
  it('joins its app, and has its members', async () => {
    const app = createApp();
    const provider = providerWith(() => {})(app);
    assert.deepEqual(app.authenticationProviders(), [provider]);
    assert.equal(provider.ravelInstance, app);
    assert.equal(provider.ApplicationError, ApplicationError);
    assert.equal(provider.log, app.log.getLogger('custom'));
    assert.equal(Object.assign(provider, { log: console }).log, console);
    assert.equal(provider.handlesClient('phone'), false);
    await assert.rejects(provider.credentialToProfile('t', 'phone'), { code: 501 });
  });

  it('needs an app that has not been initialised', async () => {
    assert.throws(() => new Doorman(), { reason: 'RAVEL_BAD_ARGUMENT' });
    const app = await createApp().init();
    assert.throws(() => new Doorman(app), { reason: 'RAVEL_TOO_LATE' });
  });

  it('fails init() with a fault that names it', async () => {
    for (const [reason, problem, setup, parts] of [
      [
        'RAVEL_BAD_ARGUMENT',
        /Nameless/,
        (app) => new (class Nameless extends AuthenticationProvider {})(app),
      ],
      ['RAVEL_DUPLICATE_NAME', /doorman/, (app) => [new Doorman(app), new Doorman(app)]],
      ['RAVEL_PROVIDER_FAILED', /Custom.*no key/, providerWith(() => Promise.reject(new Error('no key')))],
      ['RAVEL_BAD_PATH', /Custom/, providerWith((router) => router.get(/^\/in/, () => {}))],
      [
        'RAVEL_DUPLICATE_ROUTE',
        /Doorman/,
        (app) => new Doorman(app),
        { routes: [routesOf({ 'POST enter': () => 1 })] },
      ],
    ]) {
      const error = await initFailure(setup, parts);
      assert.equal(error.reason, reason);
      assert.match(error.message, problem);
    }
  });

  it('has a real router, whose routes no wildcard hides and whose middleware no other route passes', async () => {
    const provider = providerWith((router) => {
      router.use((ctx, next) => next().then(() => ctx.set('X-Provider', 'yes')));
      router.all('/in/:realm', (ctx, next) => next());
      router.put('/in/:realm', (ctx) => (ctx.body = [ctx.params.realm, ctx.request.body]));
    });
    const site = await serveAccounts({ provider, table: { 'ALL *rest': () => 'wildcard' } });
    const { json, headers } = await site.put('/in/north', { json: { a: 1 } });
    assert.deepEqual([json, headers['x-provider']], [['north', { a: 1 }], 'yes']);
    assert.equal((await site.get('/plain')).headers['x-provider'], undefined);
  });

  it("passes its name and the credentials to verify, and verify's failure to the client", async () => {
    const verify = sinon.stub();
    const site = await serveAccounts({ methods: { verify } });
    for (const [outcome, status] of [
      [() => undefined, 401],
      [() => Promise.reject(new ApplicationError.NotFound('No such user.')), 401],
      [() => Promise.reject(new ApplicationError.Access('Banned.')), 403],
      [() => Promise.reject(new Error('down')), 500],
      [() => Promise.reject(), 500],
    ]) {
      verify.callsFake(outcome);
      assert.equal((await site.post('/enter', { json: { username: 'u', password: 'p' } })).status, status);
    }
    sinon.assert.alwaysCalledWithExactly(verify, 'doorman', 'u', 'p');
  });

  it('has a Passport of its own in each app', async () => {
    const [one] = [await serveAccounts(), await serveAccounts({ methods: { verify: () => false } })];
    assert.equal((await (await one.signIn('ann')).get('/me')).text, 'ann');
  });

  it("serves a plain strategy, with Passport's options and its req.logout", async () => {
    const provider = providerWith((router, passport, verify) => {
      passport.use('query', {
        authenticate(req) {
          if (req.query.leave)
            return req.logout((error) => (error ? this.error(error) : this.redirect('/bye')));
          verify(req.query.name, 'secret-pw', (_error, user) => (user ? this.success(user) : this.fail()));
        },
      });
      router.get(
        '/in',
        passport.authenticate('query', { successReturnToOrRedirect: '/start', failureRedirect: '/no' }),
      );
      router.get(
        '/once',
        passport.authenticate('query', { session: false }),
        (ctx) => (ctx.body = ctx.user.name),
      );
    });
    const browser = (await serveAccounts({ provider })).browser();
    const locationOf = async (path) => (await browser.get(path)).headers.location;
    assert.deepEqual([(await browser.get('/once?name=bob')).text, browser.jar.size], ['bob', 0]);
    assert.deepEqual([await locationOf('/in?name=cy'), await locationOf('/in?name=bob')], ['/no', '/start']);
    assert.deepEqual([await locationOf('/in?leave=1'), await locationOf('/page')], ['/bye', '/login']);
    assert.equal(await locationOf('/in?name=bob'), '/page');
  });

  it('serves a strategy that keeps its state in the session', async () => {
    const github = await startGitHub();
    const provider = providerWith((router, passport, verify) => {
      const options = {
        clientID: CLIENT.id,
        clientSecret: CLIENT.secret,
        callbackURL: '/back',
        authorizationURL: `${github.url}/login/oauth/authorize`,
        tokenURL: `${github.url}/login/oauth/access_token`,
        userProfileURL: `${github.url}/api/v3/user`,
        state: true,
        pkce: true,
      };
      passport.use(new OAuth2Strategy(options, verify));
      router.get(['/go', '/back'], passport.authenticate('github', { successRedirect: '/' }));
    });
    const site = await serveAccounts({ provider, methods: { verify: () => ({ id: 2 }) } });
    const browser = site.browser();
    const callback = await github.visit((await browser.get('/go')).headers.location);
    assert.equal((await site.get(callback)).status, 403);
    await browser.get(callback);
    assert.equal((await browser.get('/me')).text, 'bob');
  });
});

describe('the published ravel-github-oauth2-provider', () => {
  const provider = (app) => new (requirePlugin('ravel-github-oauth2-provider'))(app);

  it('redirects to GitHub, and takes a refusal', async () => {
    const site = await serveAccounts({
      provider,
      params: { 'github client id': 'shop', 'github client secret': 's' },
    });
    const { origin, searchParams } = new URL((await site.get('/auth/github')).headers.location);
    assert.deepEqual(
      [origin, searchParams.get('redirect_uri')],
      ['https://github.com', 'http://localhost:8080/auth/github/callback'],
    );
    assert.equal((await site.get('/auth/github/callback?error=access_denied')).headers.location, '/login');
  });

  it('fails init() naming the parameters that it lacks', async () => {
    assert.match((await initFailure(provider)).message, /'github client id'.*'github client secret'/);
  });
});

describe('authentication, to the rest of the package', () => {
  it('loads no library in an app that has none', async () => {
    const script = `const app = new (require('ravel'))().set('log level', 'none');
      app.init().then(() => console.log(Object.keys(require.cache).filter((file) => /passport|koa-session|@koa.router/.test(file))));`;
    assert.equal((await runNode(['-e', script])).stdout.trim(), '[]');
  });

  it("takes the app's own types", async function () {
    this.timeout(60_000);
    const source = `
      import { AuthenticationProvider, authorize, type Context, type Passport, type ProviderRouter } from 'ravel';
      export { LocalProvider } from 'ravel/providers/local';
      export { GitHubProvider } from 'ravel/providers/github';
      export { GoogleProvider } from 'ravel/providers/google';
      declare module 'ravel' {
        interface User { id: number }
        interface Session { basket?: string[] }
      }
      authorize((user, ctx) => user.id === Number(ctx.params.id));
      export async function use(ctx: Context): Promise<number | undefined> {
        ctx.session.basket?.push('tea');
        // @ts-expect-error a user has an id
        await ctx.login({ name: 'ann' });
        return ctx.state.user?.id;
      }
      export class Mine extends AuthenticationProvider {
        get name() { return 'mine'; }
        override init(router: ProviderRouter, passport: Passport) {
          router.get('/in', passport.authenticate('mine'), (ctx) => { ctx.body = ctx.state.user?.id; });
        }
      }`;
    const { code, stdout } = await compile({ 'a.ts': source, 'b.mts': source }, { version: 7 });
    assert.equal(code, 0, stdout);
  });
});
