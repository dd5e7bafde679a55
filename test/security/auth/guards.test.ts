import assert from 'node:assert/strict';
import {
  Module,
  Resource,
  Routes,
  authconfig,
  authenticated,
  authorize,
  decorate,
  koaconfig,
  mapping,
} from 'ravel';
import sinon from 'sinon';
import { internalsOf } from '../../support/internals';
import { captureLogs, createApp, serve } from '../../support/app';
import { Doorman, accounts, routesOf, serveAccounts } from '../../support/sign-in';
import { failureOf } from '../../support/wait';

/** The status that a stranger, bob, ann and root each get. */
async function statusesAt(site, path, verb = 'GET') {
  const browsers = [site, ...(await Promise.all(['bob', 'ann', 'root'].map((name) => site.signIn(name))))];
  return Promise.all(browsers.map(async (browser) => (await browser.send(verb, path)).status));
}

describe('@authenticated', () => {
  it('holds under every spelling of a path, and under HEAD', async () => {
    const site = await serveAccounts();
    for (const path of ['/me', '/ME', '/me/', '/me?x=1', 'http://shop.example/me']) {
      for (const verb of ['GET', 'HEAD'])
        assert.deepEqual(await statusesAt(site, path, verb), [401, 200, 200, 200], path);
    }
    for (const path of ['//me', '/%6de', '/./me', '/x/../me'])
      assert.notEqual((await site.get(path)).status, 200, path);
  });

  it('refuses before the body is read', async () => {
    const site = await serveAccounts({ table: { 'POST pay': [authenticated, () => 'paid'] } });
    assert.equal(
      (await site.post('/pay', { body: '{', headers: { 'content-type': 'application/json' } })).status,
      401,
    );
  });

  it("covers a class's handlers, and gives way to a method's options", async () => {
    @authenticated({ shouldRedirect: true })
    class Notes extends Resource {
      constructor() {
        super('/notes');
      }
      getAll() {
        return [];
      }
      @authenticated
      get() {
        return {};
      }
    }
    const site = await serveAccounts({ routes: [Notes], params: { 'login route': '/door' } });
    assert.equal((await site.get('/notes')).headers.location, '/door');
    assert.equal((await site.get('/notes/1')).status, 401);
  });

  it('is inherited by subclasses and overrides, and leaves the parent alone', async () => {
    class Base extends Routes {
      constructor(path = '/base') {
        super(path);
      }
      @authenticated
      @mapping('GET', 'a')
      a() {
        return 'base';
      }
    }
    class Child extends Base {
      constructor() {
        super('/child');
      }
      @authorize({ role: 'admin' })
      a() {
        return 'child';
      }
    }
    const site = await serveAccounts({ routes: [Base, Child] });
    assert.deepEqual(await statusesAt(site, '/base/a'), [401, 200, 200, 200]);
    assert.deepEqual(await statusesAt(site, '/child/a'), [401, 403, 200, 200]);
  });

  it('shares its user with @koaconfig middleware, both ways', async () => {
    class Own extends Module {
      @koaconfig
      add(koa) {
        koa.use((ctx, next) => {
          ctx.set('X-Seen', ctx.state.user?.name ?? 'nobody');
          if (ctx.query.as) ctx.user = { name: ctx.query.as };
          return next();
        });
      }
    }
    const site = await serveAccounts({ modules: { own: Own } });
    assert.equal((await (await site.signIn('ann')).get('/plain')).headers['x-seen'], 'ann');
    assert.equal((await site.get('/me?as=cy')).text, 'cy');
  });

  it('refuses options that it would misread', () => {
    for (const options of [{ redirect: '/login' }, { redirects: true }, 'yes'])
      assert.throws(() => authenticated(options), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
    assert.throws(() => authconfig({}), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
  });
});

describe('@authorize', () => {
  const statusesUnder = async (...rules) =>
    statusesAt(
      await serveAccounts({
        table: { 'GET x/:name': [...rules.map((rule) => authorize(rule)), () => 'in'] },
      }),
      '/x/bob',
    );

  it('compares values, looks in arrays, and needs every key', async () => {
    assert.deepEqual(await statusesUnder({ role: 'admin' }), [401, 403, 200, 200]);
    assert.deepEqual(await statusesUnder({ role: 'admin', team: 'red' }), [401, 403, 200, 403]);
    assert.deepEqual(await statusesUnder({ role: 'adm' }), [401, 403, 403, 403]);
    assert.deepEqual(await statusesUnder({ id: '1' }), [401, 403, 403, 403]);
  });

  it('awaits a function, and needs every rule', async () => {
    assert.deepEqual(
      await statusesUnder(async (user, ctx) => user.name === ctx.params.name),
      [401, 200, 403, 403],
    );
    assert.deepEqual(
      await statusesUnder(async (user) => user.id > 0, { role: 'admin' }),
      [401, 403, 200, 403],
    );
    assert.deepEqual(await statusesUnder(() => {}), [401, 403, 403, 403]);
  });

  it('lets nobody in when a rule fails', async () => {
    assert.deepEqual(await statusesUnder(() => Promise.reject(new Error('down'))), [401, 500, 500, 500]);
  });

  it('refuses a rule that would let anyone in', () => {
    for (const args of [
      [],
      [{}],
      [{ role: undefined }],
      [{ role: ['a'] }],
      ['admin'],
      [class {}],
      [{ a: 1 }, { b: 2 }],
    ])
      assert.throws(() => authorize(...args), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
  });
});

describe('@authconfig', () => {
  const initFailure = (parts) => failureOf(() => createApp(parts).init());

  it('is needed by a provider and by either guard', async () => {
    for (const [parts, asker] of [
      [{ setup: (app) => new Doorman(app) }, /Doorman/],
      [{ routes: [routesOf({ 'GET a': [authenticated, () => 1] })] }, /Table/],
      [{ routes: [routesOf({ 'GET a': [authorize({ a: 1 }), () => 1] })] }, /Table/],
    ]) {
      const { reason, message } = await initFailure(parts);
      assert.equal(reason, 'RAVEL_AUTHCONFIG_MISSING');
      assert.match(message, asker);
    }
  });

  it('is needed by ctx.login() alone of the members of ctx', async () => {
    const table = {
      'GET in': (ctx) => ctx.login({ id: 1 }),
      'GET out': async (ctx) => [await ctx.logOut(), ctx.isAuthenticated(), ctx.isUnauthenticated()],
    };
    const site = await serve({ routes: [routesOf(table)] });
    assert.deepEqual(
      [(await site.get('/in')).status, (await site.get('/out')).json],
      [500, [null, false, true]],
    );
  });

  it('may stand on one Module only', async () => {
    const Other = decorate(class Other {}, [authconfig()]);
    const { reason, message } = await initFailure({ modules: { one: accounts().Accounts, other: Other } });
    assert.equal(reason, 'RAVEL_AUTHCONFIG_DUPLICATE');
    assert.match(message, /Accounts and Other/);
  });

  it('can be overridden', async () => {
    const fake = { serializeUser: () => 'x', deserializeUser: () => ({ name: 'fake' }), verify: () => ({}) };
    const site = await serveAccounts({ setup: (app) => app.override('accounts', fake) });
    assert.equal((await (await site.signIn('anyone')).get('/me')).text, 'fake');
  });

  it('is told which method it lacks, or what is wrong with an id', async () => {
    for (const [methods, problem] of [
      [{ verify: undefined }, /Accounts needs a method verify\(/],
      [{ serializeUser: () => undefined }, /Accounts.serializeUser gave no id/],
      [{ serializeUser: () => 1n }, /gave a bigint/],
    ]) {
      const site = await serveAccounts({ methods });
      const logs = captureLogs(site.app, 'error');
      await assert.rejects(site.signIn('ann'), /500/);
      assert.equal(logs.length, 1);
      assert.match(JSON.stringify(logs), problem);
      process.stdout.write.restore();
    }
  });

  it('is not asked about a request with no session and no token', async () => {
    const deserializeUser = sinon.spy();
    const site = await serveAccounts({ methods: { deserializeUser } });
    assert.deepEqual((await site.get('/status', { headers: { cookie: 'a=b' } })).json, { isSignedIn: false });
    sinon.assert.notCalled(deserializeUser);
  });
});

describe('what other features ask of authentication', () => {
  it('makes the cookies of a signed-in session', async () => {
    const site = await serveAccounts();
    const cookies = await internalsOf(site.app).auth.sessionCookiesFor({ id: 2 });
    const cookie = cookies.map((line) => line.split(';')[0]).join('; ');
    assert.equal((await site.get('/me', { headers: { cookie } })).text, 'bob');
  });
});
