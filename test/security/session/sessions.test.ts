import assert from 'node:assert/strict';
import { createHmac } from 'node:crypto';
import fc from 'fast-check';
import { Module, decorate, koaconfig } from 'ravel';
import sinon from 'sinon';
import { cookieIn } from '../../../dist/lib/security/session/cookie';
import { sessionUses } from '../../../dist/lib/http/server/session-usage';
import { captureLogs, createApp, serve } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { copyOf, routesOf } from '../../support/sign-in';

const DAY = 24 * 60 * 60 * 1000;

const serveSessions = (table = {}, parts = {}) =>
  serve({
    ...parts,
    routes: [
      routesOf({
        'GET count': (ctx) => ({ n: (ctx.session.n = (ctx.session.n ?? 0) + 1) }),
        'GET read': (ctx) => ctx.session.toJSON(),
        'GET plain': () => 'plain',
        'ALL write': () => 'done',
        ...table,
      }),
    ],
  });

async function started(site) {
  const browser = site.browser();
  await browser.get('/count');
  return browser;
}

/** Stops the clock's date, and leaves its timers alone. */
function stopClock() {
  const clock = sinon.useFakeTimers({ now: Math.floor(Date.now() / 1000) * 1000, toFake: ['Date'] });
  afterTest(() => clock.restore());
  return clock;
}

const lifeOf = ({ headers }) => Date.parse(/expires=([^;]+)/.exec(headers['set-cookie'][0])[1]) - Date.now();

describe('ctx.session', () => {
  it('keeps each browser its own data', async () => {
    const site = await serveSessions();
    const [ann, bob] = [await started(site), await started(site)];
    await ann.get('/count');
    assert.deepEqual([(await ann.get('/read')).json, (await bob.get('/read')).json], [{ n: 2 }, { n: 1 }]);
  });

  it('sets no cookie until there is something to keep, or when nothing changed', async () => {
    const site = await serveSessions();
    for (const browser of [site, await started(site)]) {
      for (const path of ['/plain', '/read'])
        assert.equal((await browser.get(path)).headers['set-cookie'], undefined);
    }
  });

  it('saves nested changes, the last key being deleted, and a replacement', async () => {
    const browser = (
      await serveSessions({
        'GET push': (ctx) => (ctx.session.list ??= []).push('x'),
        'GET empty': (ctx) => delete ctx.session.list,
        'GET replace': (ctx) => void (ctx.session = { only: true }),
      })
    ).browser();
    const after = async (...paths) => {
      for (const path of paths) await browser.get(path);
      return (await browser.get('/read')).json;
    };
    assert.deepEqual(await after('/push', '/push'), { list: ['x', 'x'] });
    assert.deepEqual(await after('/empty'), {});
    assert.deepEqual(await after('/count', '/replace'), { only: true });
  });

  it("has koa-session's members", async () => {
    const site = await serveSessions({
      'GET facts': ({ session, sessionOptions }) => [
        session.isNew,
        session.length,
        session.populated,
        sessionOptions.key,
      ],
      'GET id': (ctx) => ctx.session.externalKey,
    });
    const browser = await started(site);
    assert.deepEqual((await site.get('/facts')).json, [true, 0, false, 'koa.sid']);
    assert.deepEqual((await browser.get('/facts')).json, [false, 1, true, 'koa.sid']);
    assert.equal((await browser.get('/id')).text, browser.jar.get('koa.sid'));
  });

  it('is saved when the handler throws', async () => {
    const site = await serveSessions({
      'GET fail'(ctx) {
        ctx.session.tried = true;
        ctx.throw(400);
      },
    });
    const browser = site.browser();
    assert.equal((await browser.get('/fail')).status, 400);
    assert.deepEqual((await browser.get('/read')).json, { tried: true });
  });

  it('is saved when the handler has sent the response itself', async () => {
    const site = await serveSessions({
      'GET raw'(ctx) {
        ctx.session.n = 9;
        ctx.respond = false;
        ctx.res.end();
      },
    });
    const browser = await started(site);
    await browser.get('/raw');
    assert.deepEqual((await browser.get('/read')).json, { n: 9 });
  });

  it('is there for @koaconfig middleware, before and after the route', async () => {
    class Trail extends Module {
      add(koa) {
        koa.use(async (ctx, next) => {
          ctx.set('X-Last', ctx.session.last ?? 'none');
          await next();
          ctx.session.last = ctx.path;
        });
      }
    }
    const site = await serveSessions({}, { modules: { trail: decorate(Trail, [], { add: [koaconfig] }) } });
    const browser = site.browser();
    await browser.get('/nowhere');
    assert.equal((await browser.get('/plain')).headers['x-last'], '/nowhere');
  });

  it('ends when set to null, and one set afterwards has another id', async () => {
    const site = await serveSessions({
      'GET end'(ctx) {
        ctx.session = null;
        return { left: ctx.session };
      },
      'GET restart'(ctx) {
        ctx.session = null;
        ctx.session = { fresh: true };
      },
    });
    const [ann, bob] = [await started(site), await started(site)];
    const copies = [copyOf(ann), copyOf(bob)];
    assert.deepEqual([(await ann.get('/end')).json, ann.jar.size], [{ left: null }, 0]);
    await bob.get('/restart');
    assert.deepEqual((await bob.get('/read')).json, { fresh: true });
    for (const copy of copies) assert.deepEqual((await copy.get('/read')).json, {});
  });

  it('moves to a new id on regenerate()', async () => {
    const browser = await started(await serveSessions({ 'GET move': (ctx) => ctx.session.regenerate() }));
    const copy = copyOf(browser);
    await browser.get('/move');
    assert.deepEqual([(await browser.get('/read')).json, (await copy.get('/read')).json], [{ n: 1 }, {}]);
  });

  it('cannot be brought back through a reference kept from before it ended', async () => {
    const site = await serveSessions({
      async 'GET end'(ctx) {
        const { session } = ctx;
        await ctx.logout();
        await session.save();
        await session.regenerate();
      },
    });
    const browser = await started(site);
    const copy = copyOf(browser);
    await browser.get('/end');
    assert.deepEqual([browser.jar.size, (await copy.get('/read')).json], [0, {}]);
  });

  it('gives 500 for what it cannot keep, and keeps what it had', async () => {
    const site = await serveSessions({
      'GET big': (ctx) => void (ctx.session.n = 'x'.repeat(2 ** 20)),
      'GET bigint': (ctx) => void (ctx.session.n = 1n),
      'GET text': (ctx) => void (ctx.session = 'text'),
    });
    const [browser, logs] = [await started(site), captureLogs(site.app, 'error')];
    for (const path of ['/big', '/bigint', '/text'])
      assert.equal((await browser.get(path)).status, 500, path);
    assert.match(JSON.stringify(logs), /over 1 MiB.*BigInt.*takes an object/);
    assert.deepEqual((await browser.get('/read')).json, { n: 1 });
  });

  it("counts the app's uses, and not the framework's", async () => {
    const site = await serveSessions({
      'GET uses': (ctx) => [sessionUses(ctx), ctx.session.n, sessionUses(ctx)],
    });
    assert.deepEqual((await (await started(site)).get('/uses')).json, [0, 1, 1]);
  });
});

describe('the session cookie', () => {
  it('is HttpOnly and SameSite=Lax, and Secure over HTTPS alone', async () => {
    const site = await serveSessions();
    const cookiesFor = async (headers) => (await site.get('/count', { headers })).headers['set-cookie'];
    const [plain, secure] = [await cookiesFor({}), await cookiesFor({ 'x-forwarded-proto': 'https' })];
    assert.deepEqual(
      plain.map((line) => line.split('=')[0]),
      ['koa.sid', 'koa.sid.sig'],
    );
    for (const line of plain) assert.match(line, /; samesite=lax; httponly$/);
    for (const line of secure) assert.match(line, /; samesite=lax; secure; httponly$/);
  });

  it('takes its name and attributes from the parameters, also to be cleared', async () => {
    const params = {
      'session key': 'shop',
      'session cookie': { domain: 'shop.example', sameSite: 'strict', secure: true },
    };
    const browser = (
      await serveSessions({ 'GET end': (ctx) => void (ctx.session = null) }, { params })
    ).browser();
    for (const path of ['/count', '/end']) {
      const [line] = (await browser.get(path)).headers['set-cookie'];
      assert.match(line, /^shop=.*; domain=shop.example; samesite=strict; secure; httponly$/);
    }
    assert.equal(browser.jar.size, 0);
  });

  it('refuses parameters that would make no cookie', () => {
    const app = createApp();
    for (const [name, value] of [
      ['session key', 'a b'],
      ['session max age', 0],
      ['session cookie', { signed: false }],
      ['session cookie', { sameSite: 'sometimes' }],
      ['session cookie', { path: 'a;b' }],
      ['session cookie', 'secure'],
    ]) {
      assert.throws(() => app.set(name, value), {
        reason: 'RAVEL_PARAMETER_INVALID',
        message: new RegExp(name),
      });
    }
  });

  it('counts for nothing without its own signature', async () => {
    const site = await serveSessions();
    const [ann, bob] = [await started(site), await started(site)];
    const id = `koa.sid=${ann.jar.get('koa.sid')}`;
    for (const signature of [undefined, '', 'é', bob.jar.get('koa.sid.sig')]) {
      const cookie = signature === undefined ? id : `${id}; koa.sid.sig=${signature}`;
      assert.deepEqual((await site.get('/read', { headers: { cookie } })).json, {});
    }
  });

  it('never starts a session under an id that the client chose', async () => {
    const signature = createHmac('sha1', 'test key').update('koa.sid=mine').digest('base64url');
    const browser = (await serveSessions()).browser(
      new Map(Object.entries({ 'koa.sid': 'mine', 'koa.sid.sig': signature })),
    );
    await browser.get('/count');
    assert.match(browser.jar.get('koa.sid'), /^[\w-]{32}$/);
  });

  it('is signed again with the newest key', async () => {
    const site = await serveSessions();
    const browser = await started(site);
    const stale = copyOf(browser);
    site.app.set('keygrip keys', ['new key', 'test key']);
    await browser.get('/plain');
    site.app.set('keygrip keys', ['new key']);
    assert.deepEqual([(await browser.get('/read')).json, (await stale.get('/read')).json], [{ n: 1 }, {}]);
  });

  it("works with a Keygrip of the app's own", async () => {
    const keys = require('keygrip')(['own key'], 'sha256');
    const setup = (app) => app.on('post config koa', (koa) => void (koa.keys = keys));
    const browser = await started(await serveSessions({}, { setup }));
    assert.deepEqual((await browser.get('/read')).json, { n: 1 });
  });

  it('is found among any other cookies', () => {
    const word = fc.string({ unit: fc.constantFrom('a', 'b', '.'), minLength: 1, maxLength: 3 });
    const pairs = fc.array(fc.tuple(word, fc.string({ unit: fc.constantFrom('a', 'b', '=') })));
    const property = fc.property(pairs, word, fc.constantFrom(';', '; '), (cookies, name, glue) => {
      const header = cookies.map((pair) => pair.join('=')).join(glue);
      assert.equal(cookieIn(header, name), cookies.find(([key]) => key === name)?.[1]);
    });
    fc.assert(property, { seed: 9, numRuns: 1000 });
  });
});

describe("a session's life", () => {
  it('is 400 days, renewed by a use on a later day', async () => {
    const browser = (await serveSessions()).browser();
    const clock = stopClock();
    assert.equal(lifeOf(await browser.get('/count')), 400 * DAY);
    clock.tick(DAY - 1000);
    assert.equal((await browser.get('/plain')).headers['set-cookie'], undefined);
    clock.tick(1000);
    assert.equal(lifeOf(await browser.get('/plain')), 400 * DAY);
  });

  it("is 'session max age' from its last renewal, whatever the browser keeps", async () => {
    const site = await serveSessions({}, { params: { 'session max age': 60_000 } });
    const clock = stopClock();
    const [used, idle] = [await started(site), await started(site)];
    clock.tick(40_000);
    assert.equal(lifeOf(await used.get('/read')), 60_000);
    clock.tick(40_000);
    assert.deepEqual([(await used.get('/read')).json, (await idle.get('/read')).json], [{ n: 1 }, {}]);
  });

  it('can be set for one session, and stays so', async () => {
    const site = await serveSessions({
      'GET short': (ctx) => void (ctx.session.maxAge = 5000),
      async 'GET unremembered'(ctx) {
        ctx.session.maxAge = 'session';
        await ctx.session.save();
        ctx.session.n = 5;
      },
    });
    stopClock();
    const browser = await started(site);
    assert.deepEqual(
      [lifeOf(await browser.get('/short')), lifeOf(await browser.get('/count'))],
      [5000, 5000],
    );
    for (const path of ['/unremembered', '/count'])
      assert.doesNotMatch((await browser.get(path)).headers['set-cookie'][0], /expires/);
  });
});

describe('a write with a session cookie', () => {
  const params = { 'trusted origins': ['https://app.example'] };
  const host = 'shop.example';

  for (const [status, origin, site, more] of [
    [201, undefined, undefined],
    [201, 'http://shop.example', undefined],
    [201, 'http://shop.example', 'same-origin', { host: 'Shop.example:80' }],
    [201, 'https://shop.example', undefined, { 'x-forwarded-proto': 'https' }],
    [201, 'https://shop.example', 'same-origin'],
    [201, 'null', 'same-origin'],
    [201, undefined, 'none'],
    [201, 'https://app.example', 'cross-site'],
    [403, 'https://other.example', undefined],
    [403, 'https://other.example', 'same-origin'],
    [403, 'http://shop.example:81', undefined],
    [403, 'http://shop.example', undefined, { 'x-forwarded-proto': 'https' }],
    [403, 'https://app.example.other.example', undefined],
    [403, 'null', undefined],
    [403, undefined, 'same-site'],
    [403, 'http://shop.example', 'cross-site'],
  ]) {
    it(`gets ${status} from origin ${origin}, site ${site} ${more ? JSON.stringify(more) : ''}`, async () => {
      const browser = await started(await serveSessions({}, { params }));
      const headers = { host, ...(origin && { origin }), ...(site && { 'sec-fetch-site': site }), ...more };
      assert.equal((await browser.post('/write', { headers })).status, status);
    });
  }

  it('is any verb that changes things, and no request without the cookie', async () => {
    const site = await serveSessions();
    const [browser, headers] = [await started(site), { origin: 'https://other.example' }];
    for (const verb of ['PUT', 'PATCH', 'DELETE'])
      assert.equal((await browser.send(verb, '/write', { headers })).status, 403);
    assert.equal((await browser.get('/write', { headers })).status, 200);
    assert.equal((await site.post('/write', { headers: { ...headers, cookie: 'theme=dark' } })).status, 201);
  });
});
