import assert from 'node:assert/strict';
import fc from 'fast-check';
import { ApplicationError, authenticated, transaction } from 'ravel';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import sinon from 'sinon';
import { isLocalPage } from '../../../dist/lib/security/auth/return-url';
import { copyOf, serveAccounts } from '../../support/sign-in';

const ANN = { id: 1, name: 'ann' };
const CREDENTIALS = { json: { username: 'ann', password: 'secret-pw' } };

describe('signing in', () => {
  it("changes the session's id, and keeps a visitor's data", async () => {
    const site = await serveAccounts();
    const browser = site.browser();
    await browser.post('/session', { json: { basket: ['tea'] } });
    const planted = copyOf(browser);
    await site.signIn('ann', browser);
    assert.deepEqual((await browser.get('/session')).json, { basket: ['tea'], passport: { user: 1 } });
    assert.deepEqual((await planted.get('/session')).json, {});
  });

  it("keeps the same user's data, and none of another's", async () => {
    const site = await serveAccounts();
    const browser = await site.signIn('ann');
    await browser.post('/session', { json: { draft: 'private' } });
    assert.equal((await (await site.signIn('ann', browser)).get('/session')).json.draft, 'private');
    assert.deepEqual((await (await site.signIn('bob', browser)).get('/session')).json, {
      passport: { user: 2 },
    });
  });

  it('works for the id 0', async () => {
    assert.equal((await (await (await serveAccounts()).signIn('root')).get('/me')).text, 'root');
  });

  it('works from any route, awaited or not', async () => {
    const greet = (ctx) => {
      ctx.session.greeted = true;
      return [ctx.isAuthenticated(), ctx.user.name];
    };
    const table = {
      'POST awaited': (ctx) => ctx.login(ANN).then(() => greet(ctx)),
      'POST unawaited'(ctx) {
        ctx.logIn(ANN);
        return greet(ctx);
      },
    };
    const site = await serveAccounts({ table });
    for (const path of ['/awaited', '/unawaited']) {
      const browser = await site.signIn('bob');
      assert.deepEqual((await browser.post(path)).json, [true, 'ann']);
      assert.deepEqual((await browser.get('/session')).json, { greeted: true, passport: { user: 1 } });
    }
  });

  it('gives 500 without a user, awaited or not', async () => {
    const table = { 'POST a': (ctx) => ctx.login(undefined), 'POST b': (ctx) => void ctx.login(false) };
    const site = await serveAccounts({ table });
    assert.deepEqual([(await site.post('/a')).status, (await site.post('/b')).status], [500, 500]);
  });

  it('keeps a lifetime that the app chose', async () => {
    const table = {
      'POST once'(ctx) {
        ctx.session.maxAge = 'session';
        return ctx.login(ANN);
      },
    };
    const { headers } = await (await serveAccounts({ table })).post('/once');
    assert.doesNotMatch(headers['set-cookie'][0], /expires/);
  });

  it('follows the commit, and is dropped by a rollback', async () => {
    async function signUp(ctx) {
      await ctx.login(ANN);
      if (ctx.query.then === 'fail') throw new ApplicationError.DuplicateEntry();
      if (ctx.query.then === 'leave') await ctx.logout();
    }
    const site = await serveAccounts({
      table: { 'POST join': [transaction, signUp] },
      setup: (app) => new SQLiteProvider(app),
    });
    for (const [then, status] of Object.entries({ fail: 401, leave: 401, stay: 200 })) {
      const browser = site.browser();
      await browser.post(`/join?then=${then}`);
      assert.equal((await browser.get('/me')).status, status, then);
    }
  });

  it('is refused to a page of another origin, with or without a provider', async () => {
    const verify = sinon.stub().returns(ANN);
    const table = { 'POST own': (ctx) => ctx.login(ANN), 'POST unawaited': (ctx) => void ctx.login(ANN) };
    const site = await serveAccounts({
      methods: { verify },
      table,
      params: { 'trusted origins': ['https://app.example'] },
    });
    for (const path of ['/enter', '/own', '/unawaited']) {
      const { status, headers } = await site.post(path, {
        ...CREDENTIALS,
        headers: { origin: 'https://other.example' },
      });
      assert.deepEqual([status, headers['set-cookie']], [403, undefined], path);
    }
    sinon.assert.notCalled(verify);
    assert.equal(
      (await site.post('/enter', { ...CREDENTIALS, headers: { origin: 'https://app.example' } })).status,
      302,
    );
  });
});

describe('signing out', () => {
  it('destroys the session and clears the cookie', async () => {
    const ann = await (await serveAccounts()).signIn('ann');
    await ann.post('/session', { json: { draft: 'private' } });
    const copy = copyOf(ann);
    assert.equal((await ann.post('/leave')).status, 204);
    assert.deepEqual([ann.jar.size, (await copy.get('/session')).json], [0, {}]);
  });

  it('takes effect at once when not awaited, and leaves an empty session to write to', async () => {
    const table = {
      'POST bye'(ctx) {
        ctx.logout();
        ctx.session.notice = 'bye';
        return [ctx.isAuthenticated()];
      },
    };
    const ann = await (await serveAccounts({ table })).signIn('ann');
    const copy = copyOf(ann);
    assert.deepEqual((await ann.post('/bye')).json, [false]);
    assert.deepEqual(
      [(await ann.get('/session')).json, (await copy.get('/session')).json],
      [{ notice: 'bye' }, {}],
    );
  });

  it('does nothing to a stranger', async () => {
    const { status, headers } = await (await serveAccounts()).post('/leave');
    assert.deepEqual([status, headers['set-cookie']], [204, undefined]);
  });
});

describe("looking a session's user up", () => {
  for (const [how, absent] of Object.entries({
    'is null': () => null,
    'is a 404': () => Promise.reject(new ApplicationError.NotFound()),
  })) {
    it(`gives 401 when the user ${how}, even once the id is given out again`, async () => {
      const deserializeUser = sinon.stub().returns({ name: 'newcomer' });
      deserializeUser.onFirstCall().callsFake(absent);
      const ann = await (await serveAccounts({ methods: { deserializeUser } })).signIn('ann');
      const copy = copyOf(ann);
      assert.deepEqual([(await ann.get('/me')).status, (await copy.get('/me')).status], [401, 401]);
    });
  }

  it('gives 500 where the user is needed when it fails, and signs nobody out', async () => {
    const deserializeUser = sinon.stub().rejects(new Error('The database is down.'));
    const site = await serveAccounts({ methods: { deserializeUser } });
    const [ann, leaver] = [await site.signIn('ann'), await site.signIn('ann')];
    for (const [path, status] of Object.entries({ '/me': 500, '/page': 500, '/status': 500, '/plain': 200 }))
      assert.equal((await ann.get(path)).status, status, path);
    assert.equal((await leaver.post('/leave')).status, 204);
    deserializeUser.returns(ANN);
    assert.equal((await ann.get('/me')).text, 'ann');
  });
});

describe('the way back', () => {
  const table = {
    'ALL *rest': [authenticated({ redirect: true }), () => 'any'],
    'POST own': (ctx) => ctx.login(ANN).then(() => ctx.redirect(ctx.query.to)),
  };
  async function landingAfter(visit, path = '/enter') {
    const browser = (await serveAccounts({ table, params: { 'app route': '/home' } })).browser();
    await visit(browser);
    return (await browser.post(path, CREDENTIALS)).headers.location;
  }
  const askForPage = (browser) => browser.get('/page?tab=2&q=a%20b');

  it('leads to the page that was asked for, once', async () => {
    assert.equal(await landingAfter(askForPage), '/page?tab=2&q=a%20b');
    assert.equal(
      await landingAfter((browser) => askForPage(browser).then(() => browser.post('/enter', CREDENTIALS))),
      '/home',
    );
  });

  it('outlasts a wrong password', async () => {
    const wrong = { json: { username: 'ann', password: 'no' } };
    assert.match(
      await landingAfter((browser) => askForPage(browser).then(() => browser.post('/enter', wrong))),
      /^\/page/,
    );
  });

  it("replaces an app's own redirect to 'app route', and no other", async () => {
    assert.match(await landingAfter(askForPage, '/own?to=/home'), /^\/page/);
    assert.equal(await landingAfter(askForPage, '/own?to=/welcome'), '/welcome');
  });

  it('is never another site, a write, an image or an oversized URL', async () => {
    for (const visit of [
      (browser) => browser.get('//other.example/x'),
      (browser) => browser.get('/\\other.example'),
      (browser) => browser.get('http://other.example/page'),
      (browser) => browser.get(`/page?q=${'x'.repeat(3000)}`),
      (browser) => browser.post('/orders'),
      (browser) => browser.get('/logo.png', { headers: { 'sec-fetch-dest': 'image' } }),
      (browser) => browser.jar.set('koa.sid.back', Buffer.from('//other.example').toString('base64url')),
    ]) {
      assert.equal(await landingAfter(visit), '/home', String(visit));
    }
  });

  it('takes only what a browser would resolve to this site', () => {
    const unit = fc.constantFrom('/', '/', '\\', '\t', '\n', ' ', '.', ':', '@', 'a', '?', '#', '%2f');
    const property = fc.property(fc.string({ unit, maxLength: 6 }), (rest) => {
      const url = `/${rest}`;
      if (isLocalPage(url)) assert.equal(new URL(url, 'https://shop.example').origin, 'https://shop.example');
    });
    fc.assert(property, { seed: 13, numRuns: 3000 });
  });
});
