import assert from 'node:assert/strict';
import { decorate, mapping, Routes } from 'ravel';
import { testApp } from 'ravel/testing';
import { createApp } from '../../support/app';

class Mirror extends Routes {
  constructor() {
    super('/');
  }
  /** Sets the cookies and makes the redirect that the query asks for, or else answers with the request. */
  answer(ctx) {
    const { set, to, status = 302 } = ctx.query;
    if (set) ctx.set('Set-Cookie', set);
    if (to === undefined) {
      const { cookie, authorization, 'content-type': type } = ctx.headers;
      ctx.body = {
        method: ctx.method,
        path: ctx.path,
        text: ctx.request.rawBody,
        cookie,
        authorization,
        type,
      };
      return;
    }
    ctx.status = Number(status);
    ctx.set('Location', to || ctx.url);
  }
}
decorate(Mirror, [], { answer: [mapping('ALL', '*')] });

const start = () => testApp(createApp({ routes: [Mirror] }));
const url = (path, query) => `${path}?${new URLSearchParams(query)}`;
const seen = async (t, ...request) => (await t.fetch(...request)).json();

describe('t.fetch', () => {
  it('follows redirects as a proxy that strips the base path would', async () => {
    const t = await testApp(createApp({ routes: [Mirror], params: { 'base path': '/api' } }));
    const ends = ['/api/login', '/api', '/apiary'].map(async (to) => (await seen(t, url('/a', { to }))).path);
    assert.deepEqual(await Promise.all(ends), ['/login', '/', '/apiary']);
  });

  it('reaches an app whose server options hold a certificate', async () => {
    const params = { 'server options': { key: 'unused', cert: 'unused', keepAliveTimeout: 7000 } };
    const app = createApp({ routes: [Mirror], params });
    assert.equal((await seen(await testApp(app), '/a')).path, '/a');
    assert.equal(app.server.keepAliveTimeout, 7000);
  });

  it('sends json, by POST unless told otherwise', async () => {
    const t = await start();
    assert.deepEqual(await seen(t, '/a', { json: { n: 1 } }), {
      method: 'POST',
      path: '/a',
      text: '{"n":1}',
      type: 'application/json',
    });
    const headers = [['Content-Type', 'application/merge-patch+json']];
    const { method, text, type } = await seen(t, '/a', { method: 'PATCH', json: null, headers });
    assert.deepEqual([method, text, type], ['PATCH', 'null', 'application/merge-patch+json']);
    await assert.rejects(t.fetch('/a', { json: 1, body: '1' }), { reason: 'RAVEL_BAD_ARGUMENT' });
  });

  it('takes a path, a URL or a Request, and can be passed around', async () => {
    const { fetch, url: origin } = await start();
    const t = { fetch };
    for (const input of ['a', '/a', `${origin}/a`, new URL('/a', origin), new Request(`${origin}/a`)]) {
      assert.equal((await seen(t, input)).path, '/a');
    }
    assert.equal((await seen(t, '//localhost:1/a')).path, '//localhost:1/a');
    const { method, text } = await seen(t, new Request(`${origin}/a`, { method: 'PUT', body: 'words' }));
    assert.deepEqual([method, text], ['PUT', 'words']);
  });

  it('keeps, replaces and forgets cookies', async () => {
    const t = await start();
    const after = async (...lines) => {
      await t.fetch(
        url(
          '/',
          lines.map((line) => ['set', line]),
        ),
      );
      return (await seen(t, '/')).cookie;
    };
    assert.equal(await after('a=1; Secure; HttpOnly', 'b=x=y; Max-Age=600', 'c=3'), 'a=1; b=x=y; c=3');
    assert.equal(await after('a=2', 'b=; Max-Age=0', 'c=; expires=Thu, 01 Jan 1970 00:00:00 GMT'), 'a=2');
  });

  it('sends a cookie only below its path', async () => {
    const t = await start();
    await t.fetch(
      url('/shop/cart', [
        ['set', 'a=1'],
        ['set', 'a=2; Path=/shop/cart'],
      ]),
    );
    const cookies = await Promise.all(
      ['/', '/shopping', '/shop', '/shop/cart/1'].map((path) => seen(t, path)),
    );
    assert.deepEqual(
      cookies.map(({ cookie }) => cookie),
      [undefined, undefined, 'a=1', 'a=2; a=1'],
    );
  });

  it("lets a caller's cookie win, and leaves the jar out with credentials: 'omit'", async () => {
    const t = await start();
    await t.fetch(
      url('/', [
        ['set', 'a=1'],
        ['set', 'b=1'],
      ]),
    );
    assert.equal((await seen(t, '/', { headers: { cookie: 'a=own' } })).cookie, 'a=own; b=1');
    assert.equal((await seen(t, url('/', { set: 'c=1' }), { credentials: 'omit' })).cookie, undefined);
    assert.equal((await seen(t, '/')).cookie, 'a=1; b=1');
  });

  it('follows redirects as fetch does, with the cookies set on the way', async () => {
    const t = await start();
    const response = await t.fetch(url('/a', { set: 'a=1', to: '/b' }), { json: 1 });
    assert.deepEqual([response.redirected, response.url], [true, `${t.url}/b`]);
    assert.deepEqual(await response.json(), { method: 'GET', path: '/b', text: '', cookie: 'a=1' });
    for (const [status, method] of [
      [301, 'PUT'],
      [303, 'PUT'],
      [307, 'POST'],
      [308, 'POST'],
    ]) {
      const request = [
        t.url + url('/a', { to: '/b', status }),
        { method, body: 'words', headers: { cookie: 'a=1' } },
      ];
      assert.deepEqual(await seen(t, ...request), await seen(globalThis, ...request));
    }
  });

  it('stops at a redirect when told to, and at a loop', async () => {
    const t = await start();
    const { status, headers } = await t.fetch(url('/a', { to: '/b' }), { redirect: 'manual' });
    assert.deepEqual([status, headers.get('location')], [302, '/b']);
    await assert.rejects(t.fetch(url('/a', { to: '/b' }), { redirect: 'error' }), /redirects, to \/b/);
    await assert.rejects(t.fetch(url('/a', { to: '' })), /over 20 times/);
  });

  it('gives another server no credentials, and keeps none of its cookies', async () => {
    const [t, other] = [await start(), await start()];
    const to = other.url + url('/b', { set: 'theirs=1' });
    const there = await seen(t, url('/a', { set: 'ours=1', to }), {
      headers: { authorization: 'Bearer a', cookie: 'own=1' },
    });
    assert.deepEqual([there.path, there.cookie, there.authorization], ['/b', undefined, undefined]);
    assert.equal((await seen(t, '/')).cookie, 'ours=1');
  });
});
