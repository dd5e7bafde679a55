import assert from 'node:assert/strict';
import { once } from 'node:events';
import http2 from 'node:http2';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import { ApplicationError, Module, authenticated, cache, decorate, koaconfig } from 'ravel';
import sinon from 'sinon';
import { privateCacheControl } from '../../../dist/lib/security/session/private-response';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';
import { copyOf, serveAccounts } from '../../support/sign-in';
import { needsApache, startApacheCache } from '../../support/sign-in-apache';
import { until } from '../../support/wait';

const PUBLIC = { 'Cache-Control': 'public, max-age=600' };
const FOR_PROXIES = {
  'CDN-Cache-Control': 'max-age=600',
  'Cloudflare-CDN-Cache-Control': 'max-age=600',
  'Surrogate-Control': 'max-age=600',
  'Edge-Control': 'cache-maxage=600',
  'X-Accel-Expires': '600',
  Expires: 'Fri, 01 Jan 2100 00:00:00 GMT',
};
const CACHEABLE = { 'Cache-Control': 'public, s-maxage=900, max-age=600', ...FOR_PROXIES };

function assertPrivate({ headers }, label = undefined) {
  assert.match(String(headers['set-cookie']), /koa\.sid/, label);
  assert.match(headers['cache-control'], /^private(, max-age=\d+)?$/, label);
  for (const name of Object.keys(FOR_PROXIES)) assert.equal(headers[name.toLowerCase()], undefined, label);
}

const using = (middleware) => ({
  outer: decorate(
    class extends Module {
      configure(koa) {
        koa.use(middleware);
      }
    },
    [],
    { configure: [koaconfig] },
  ),
});

const markingAll = using(async (ctx, next) => {
  await next();
  ctx.set(CACHEABLE);
});

/** Gives a function that moves the date on by two days, after which every session is due for renewal. */
function renewalClock() {
  const clock = sinon.useFakeTimers({ now: Date.now(), toFake: ['Date'] });
  afterTest(() => clock.restore());
  return () => clock.tick(2 * 24 * 60 * 60 * 1000);
}

const marked = (respond) => (ctx) => {
  ctx.set(CACHEABLE);
  return respond(ctx);
};

const throughRes = (write) => async (ctx) => {
  await ctx.session.save();
  ctx.respond = false;
  write(ctx.res);
};

const RESPONSES = {
  json: marked(() => [1]),
  compressed: marked(() => 'x'.repeat(5000)),
  unmarked: () => 'text',
  stream: marked(() => Readable.from(['a', 'b'])),
  fetched: () => new Response('text', { headers: CACHEABLE }),
  redirect: marked((ctx) => ctx.redirect('/plain')),
  unchanged: marked((ctx) => void (ctx.status = 304)),
  missing: marked(() => Promise.reject(new ApplicationError.NotFound())),
  thrown: (ctx) => ctx.throw(410, { headers: CACHEABLE }),
  unserialisable: marked(() => ({ toJSON: () => assert.fail('no JSON') })),
  ended: throughRes((res) => res.setHeaders(new Map(Object.entries(CACHEABLE))).end('text')),
  object: throughRes((res) => res.writeHead(200, 'Fine', CACHEABLE).end('text')),
  list: throughRes((res) => res.writeHead(200, Object.entries(CACHEABLE).flat()).end('text')),
  flushed: marked(async (ctx) => {
    await ctx.session.save();
    ctx.status = 200;
    ctx.flushHeaders();
    ctx.body = Readable.from(['a']);
  }),
};

describe('a response with a session cookie', () => {
  it('is private, whatever kind of response renews the session', async () => {
    const table = Object.fromEntries(Object.entries(RESPONSES).map(([name, each]) => [`GET ${name}`, each]));
    const [site, makeDue] = [await serveAccounts({ table }), renewalClock()];
    const ann = await site.signIn('ann');
    for (const name of [...Object.keys(RESPONSES), 'no-such-route']) {
      for (const method of ['GET', 'HEAD']) {
        makeDue();
        assertPrivate(await ann.send(method, `/${name}`, { headers: { 'accept-encoding': 'gzip' } }), name);
      }
    }
  });

  it('is private, whichever way the cookie comes, though outer middleware marks it public', async () => {
    const site = await serveAccounts({
      modules: markingAll,
      table: {
        'GET regenerate': (ctx) => ctx.session.regenerate(),
        'GET end': (ctx) => void (ctx.session = null),
      },
    });
    const ann = site.browser();
    assertPrivate(await ann.get('/page'), 'the page to return to');
    assertPrivate(await ann.post('/session', { json: { a: 1 } }), 'a new session');
    assertPrivate(await ann.post('/session', { json: { a: 2 } }), 'a changed session');
    assertPrivate(await ann.get('/regenerate'), 'a new id');
    assertPrivate(await ann.post('/enter', { json: { username: 'ann', password: 'secret-pw' } }), 'sign-in');
    site.app.set('keygrip keys', ['new key', 'test key']);
    assertPrivate(await ann.get('/plain'), 'a new signing key');
    assertPrivate(await ann.post('/leave'), 'sign-out');
    assertPrivate(await (await site.signIn('bob')).get('/end'), 'an ended session');
    const gone = await site.signIn('bob');
    site.users.pop();
    assertPrivate(await gone.get('/plain'), 'a deleted user');
  });

  it('is private when middleware sets headers from inside writeHead', async () => {
    const modules = using(({ res }, next) => {
      const writeHead = res.writeHead.bind(res);
      res.writeHead = (...args) => {
        for (const [name, value] of Object.entries(CACHEABLE)) res.setHeader(name, value);
        return writeHead(...args);
      };
      return next();
    });
    assertPrivate(await (await serveAccounts({ modules })).post('/session', { json: { a: 1 } }));
  });

  it('is private over HTTP/2', async () => {
    const { app } = await serveAccounts({ table: { 'GET x': marked((ctx) => (ctx.session.text = 'a')) } });
    const server = http2.createServer(app.server.listeners('request')[0]).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const connection = http2.connect(`http://127.0.0.1:${server.address().port}`);
    afterTest(() => [connection.destroy(), server.close()]);
    const [headers] = await once(connection.request({ ':path': '/x' }), 'response');
    assertPrivate({ headers });
  });

  it('leaves a cached route public for everyone else', async () => {
    const site = await serveAccounts({ table: { 'GET x': [cache({ shared: true }), marked(() => [1])] } });
    const makeDue = renewalClock();
    const ann = await site.signIn('ann');
    const bob = await site.signIn('bob');
    const root = await site.signIn('root');
    makeDue();
    const miss = await ann.get('/x');
    const hit = await bob.get('/x');
    const unchanged = await root.get('/x', { headers: { 'if-none-match': miss.headers.etag } });
    for (const response of [miss, hit, unchanged]) assertPrivate(response);
    assert.deepEqual([hit.headers['x-ravel-cache'], unchanged.status], ['true', 304]);
    for (const { headers } of [await site.get('/x'), await ann.get('/x')]) {
      assert.deepEqual(
        [
          headers['x-ravel-cache'],
          headers['set-cookie'],
          headers['cache-control'],
          headers['x-accel-expires'],
        ],
        ['true', undefined, CACHEABLE['Cache-Control'], '600'],
      );
    }
  });

  it('is never a public static file', async () => {
    const params = { 'koa public directory': folder({ 'a.css': 'a {}' }) };
    const [site, makeDue] = [await serveAccounts({ params }), renewalClock()];
    const ann = await site.signIn('ann');
    makeDue();
    const { status, headers } = await ann.get('/a.css');
    assert.deepEqual([status, headers['set-cookie']], [200, undefined]);
  });

  it("keeps the app's prohibitions, its other headers and its status message", async () => {
    const given = [
      ['Cache-Control', 'no-store'],
      ['CDN-Cache-Control', 'no-store'],
      ['Surrogate-Control', 'max-age=60, content="ESI/1.0"'],
      ['Expires', '0'],
      ['Link', '</a>'],
      ['Link', '</b>'],
    ];
    const table = { 'GET x': throughRes((res) => res.writeHead(200, 'Fine', given.flat()).end()) };
    const { message, headers } = await (await (await serveAccounts({ table })).signIn('ann')).get('/x');
    assert.deepEqual(
      [message, ...new Set(given.map(([name]) => name))].map((name) => headers[name.toLowerCase()] ?? name),
      ['Fine', 'no-store', 'no-store', 'no-store, content="ESI/1.0"', '0', '</a>, </b>'],
    );
  });

  it('keeps the directives for browsers, and none for shared caches, however they are written', () => {
    const forBrowsers = ['max-age=60', 'immutable', 'no-cache="a, public"', 'must-revalidate'];
    const forShared = [
      'public',
      'PUBLIC',
      's-maxage=5',
      'S-MaxAge="5"',
      'private="a, b"',
      'private',
      'proxy-revalidate',
    ];
    fc.assert(
      fc.property(
        fc.shuffledSubarray([...forBrowsers, ...forShared]),
        fc.constantFrom(',', ' , ', ',,', undefined),
        (given, separator) => {
          const expected = ['private', ...given.filter((each) => forBrowsers.includes(each))].join(', ');
          assert.equal(privateCacheControl(separator ? given.join(separator) : given), expected);
        },
      ),
      { seed: 1 },
    );
  });
});

describe("sessions behind Apache's cache", function () {
  this.timeout(60_000);
  needsApache();

  const MARKS = {
    public: PUBLIC,
    shared: { 'Cache-Control': 's-maxage=600' },
    aged: { 'Cache-Control': 'max-age=600' },
    expires: { Expires: FOR_PROXIES.Expires },
    heuristic: { 'Last-Modified': 'Wed, 01 Jan 2020 00:00:00 GMT' },
  };

  // Apache reads the real date, so here a session falls due because its signing key is replaced.
  async function serveBehindApache(table) {
    const site = await serveAccounts({ table });
    const keys = ['test key'];
    const makeDue = () => site.app.set('keygrip keys', keys.unshift(`key ${keys.length}`) && [...keys]);
    const apache = await startApacheCache(site.port);
    return { apache, makeDue, ann: copyOf(await site.signIn('ann'), apache) };
  }

  async function assertStranger(apache, path) {
    const stranger = apache.browser();
    await stranger.get(path);
    assert.deepEqual([(await stranger.get('/me')).status, stranger.jar.size], [401, 0], path);
  }

  it('signs the next visitor in as nobody, and still caches the page for strangers', async () => {
    const { apache, ann, makeDue } = await serveBehindApache({
      'GET marked/:how': (ctx) => {
        ctx.set(MARKS[ctx.params.how]);
        return 'prices';
      },
    });
    for (const how of Object.keys(MARKS)) {
      makeDue();
      assert.ok((await ann.get(`/marked/${how}`)).headers['set-cookie'], how);
      await assertStranger(apache, `/marked/${how}`);
      await until(async () => /^HIT/.test((await apache.get(`/marked/${how}`)).headers['x-cache']));
    }
    assert.equal((await ann.get('/me')).text, 'ann');
  });

  it('does not add the cookie of a 304 to the page that Apache holds', async () => {
    const statuses = [];
    const { apache, ann, makeDue } = await serveBehindApache({
      'GET prices': (ctx) => {
        ctx.set({ ...PUBLIC, ETag: '"1"' });
        ctx.body = 'prices';
        if (ctx.get('If-None-Match')) ctx.status = 304;
        statuses.push(ctx.status);
      },
    });
    await until(async () => /^HIT/.test((await apache.get('/prices')).headers['x-cache']));
    makeDue();
    assert.equal((await ann.get('/prices', { headers: { 'cache-control': 'max-age=0' } })).text, 'prices');
    assert.ok(statuses.includes(304));
    await assertStranger(apache, '/prices');
  });

  it("does not let a cached page replace a user's session with a stranger's", async () => {
    const { apache, ann } = await serveBehindApache({
      'GET visits': (ctx) => {
        ctx.set(PUBLIC);
        return { visits: (ctx.session.visits = (ctx.session.visits ?? 0) + 1) };
      },
      'GET members': [authenticated, () => 'members'],
    });
    await apache.browser().get('/visits');
    await ann.get('/visits');
    assert.equal((await ann.get('/members')).status, 200);
  });
});
