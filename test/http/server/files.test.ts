import assert from 'node:assert/strict';
import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import zlib from 'node:zlib';
import { mapping, Routes } from 'ravel';
import { serve, serveOne } from '../../support/app';
import { folder, project } from '../../support/folder';
import { until } from '../../support/wait';

describe('static files', () => {
  class Slugs extends Routes {
    constructor() {
      super('/');
    }
    @mapping('ALL', 'docs/:slug') @mapping('GET', 'new.txt') slug() {
      return 'route';
    }
  }
  const files = {
    'index.html': 'home',
    'docs/index.html': 'docs',
    'docs/a b.txt': '0123456789',
    '.env': 'secret',
    '.well-known/ok': 'known',
    '.well-known/.key': 'secret',
  };
  async function start() {
    const root = folder({
      'secret.txt': 'secret',
      'icon.ico': 'icon',
      ...Object.fromEntries(Object.entries(files).map(([name, text]) => [`public/${name}`, text])),
    });
    return {
      root,
      ...(await serve({
        root,
        routes: [Slugs],
        params: { 'koa public directory': 'public', 'koa favicon path': 'icon.ico' },
      })),
    };
  }

  it('go before routes, with indexes and a favicon', async () => {
    const site = await start();
    const urls = [
      '/',
      '/docs',
      '/docs/',
      '/docs/a%20b.txt',
      '/docs/other',
      '/favicon.ico?v=2',
      '/.well-known/ok',
    ];
    assert.deepEqual(await Promise.all(urls.map(async (url) => (await site.get(url)).text)), [
      'home',
      'docs',
      'docs',
      '0123456789',
      'route',
      'icon',
      'known',
    ]);
    assert.equal((await site.post('/docs/a%20b.txt')).text, 'route');
  });

  it('answer ETag, Range and HEAD', async () => {
    const site = await start();
    const get = (headers) => site.get('/docs/a%20b.txt', { headers });
    const { etag } = (await get()).headers;
    const [part, beyond, head] = [
      await get({ range: 'bytes=2-4' }),
      await get({ range: 'bytes=50-' }),
      await site.head('/docs/a%20b.txt'),
    ];
    assert.deepEqual(
      [(await get({ 'if-none-match': etag })).status, (await get({ 'if-match': '"other"' })).status],
      [304, 412],
    );
    assert.deepEqual([part.status, part.text, part.headers['content-range']], [206, '234', 'bytes 2-4/10']);
    assert.deepEqual(
      [beyond.status, beyond.headers['content-range'], head.headers['content-length'], head.text],
      [416, 'bytes */10', '10', ''],
    );
  });

  it('keep to the folder, hide dot files, and reveal no path', async () => {
    const site = await start();
    for (const url of [
      '/../secret.txt',
      '/..%2fsecret.txt',
      '/docs/../../secret.txt',
      '/%2e%2e/secret.txt',
      '/.env',
      '/.well-known/.key',
      '/.well-known/a/%2e%2e/%2e%2e/.env',
      '/a%00b',
      '/%',
      `/${'a'.repeat(300)}`,
    ]) {
      const { status, text } = await site.get(url);
      assert.ok([400, 404].includes(status) && !/secret|public/.test(text), `${url}: ${status} ${text}`);
    }
  });

  it('find what is added after the start', async () => {
    const site = await start();
    for (const name of ['later.txt', 'new.txt'])
      fs.writeFileSync(path.join(site.root, 'public', name), 'file');
    assert.equal((await site.get('/later.txt')).text, 'file');
    await until(async () => (await site.get('/new.txt')).text === 'file');
  });
});

describe('views', () => {
  const render = async (engine, files, name) => {
    const params = { 'koa view directory': 'views', 'koa view engine': engine };
    const handler = (ctx) =>
      Object.assign(ctx.state, { site: 'Shop' }) && ctx.render(name, { name: '<Ann>' });
    return (await serveOne('GET', handler, { root: project(files, ['ejs', 'pug']), params })).get('/x');
  };

  it("render .html, or the engine's own extension, with ctx.state", async () => {
    const ejs = await render('ejs', { 'views/a.html': '<%= site %> <%= name %>' }, 'a');
    assert.deepEqual(
      [ejs.text, ejs.headers['content-type']],
      ['Shop &lt;Ann&gt;', 'text/html; charset=utf-8'],
    );
    assert.equal((await render('pug', { 'views/a/index.pug': 'p= name' }, 'a')).text, '<p>&lt;Ann&gt;</p>');
    assert.equal((await render(undefined, { 'views/a.html': '<%= plain' }, 'a.html')).text, '<%= plain');
  });

  it('keep to their folder, and need one', async () => {
    assert.equal(
      (await render('ejs', { 'views/a.html': '', 'secret.html': 'secret' }, '../secret')).status,
      500,
    );
    const site = await serveOne('GET', (ctx) => ctx.render('a').catch((error) => error.reason));
    assert.equal((await site.get('/x')).text, 'RAVEL_VIEW_ENGINE');
  });

  it('fail init() for an engine that is unknown or not installed', async () => {
    await assert.rejects(render('ejz', { 'views/a': '' }), {
      reason: 'RAVEL_VIEW_ENGINE',
      message: /mean 'ejs'/,
    });
    await assert.rejects(render('twig', { 'views/a': '' }), {
      reason: 'RAVEL_PACKAGE_MISSING',
      message: /npm install twig/,
    });
  });
});

describe('compression', () => {
  const big = { words: 'word '.repeat(500) };
  const get = async (handler, encoding = 'gzip', params) =>
    (await serveOne('GET', handler, { params })).get('/x', { headers: { 'accept-encoding': encoding } });

  it('packs text over 1 KiB, and weakens its ETag', async () => {
    const plain = await get(() => big);
    const tagged = await get((ctx) => ctx.set('ETag', '"a"') ?? big, 'br');
    assert.deepEqual(
      [JSON.parse(zlib.gunzipSync(plain.bytes)), plain.headers['content-type'], plain.headers.vary],
      [big, 'application/json; charset=utf-8', 'Accept-Encoding'],
    );
    assert.deepEqual(
      [JSON.parse(zlib.brotliDecompressSync(tagged.bytes)), tagged.headers.etag],
      [big, 'W/"a"'],
    );
  });

  it('leaves the rest', async () => {
    const answers = [
      await get(() => 'x'.repeat(1024)),
      await get(() => Buffer.alloc(5000)),
      await get(() => big, 'identity'),
      await get(() => big, 'gzip;q=0'),
      await get(() => big, 'gzip;q=0, identity;q=0'),
      await get(() => big, 'gzip', { compression: false }),
      await get((ctx) => Object.assign(ctx, { compress: false }) && big),
    ];
    assert.deepEqual(
      answers.map(({ status, headers }) => [status, headers['content-encoding']]),
      answers.map(() => [200, undefined]),
    );
  });

  it('closes the file of a compressed stream whose client left', async () => {
    const stream = fs.createReadStream(path.join(folder({ big: Buffer.alloc(50_000_000, 'abc\n') }), 'big'), {
      highWaterMark: 64,
    });
    const site = await serveOne('GET', (ctx) => Object.assign(ctx, { type: 'text' }) && stream);
    const closed = once(stream, 'close');
    await (await fetch(`http://127.0.0.1:${site.port}/x`)).body.cancel();
    await closed;
    assert.ok(stream.bytesRead < 50_000_000);
  });
});

describe('CORS', () => {
  const params = { 'trusted origins': ['https://App.test:443/'] };

  it('allows a trusted origin, on errors too', async () => {
    const site = await serveOne('PUT', () => Promise.reject('no'), { params });
    const headers = {
      origin: 'https://app.test',
      'access-control-request-method': 'PUT',
      'access-control-request-headers': 'x-key',
    };
    const [preflight, failed] = [
      await site.send('OPTIONS', '/x', { headers }),
      await site.put('/x', { headers }),
    ];
    assert.deepEqual(
      [preflight.status, preflight.headers['access-control-allow-headers'], failed.status],
      [204, 'x-key', 500],
    );
    for (const { headers } of [preflight, failed]) {
      assert.deepEqual(
        [headers['access-control-allow-origin'], headers['access-control-allow-credentials']],
        ['https://app.test', 'true'],
      );
    }
  });

  it('allows no other, and tells caches that the origin matters', async () => {
    const { headers } = await (
      await serveOne('GET', () => 'x', { params })
    ).get('/x', { headers: { origin: 'https://app.test.evil.test' } });
    assert.deepEqual([headers['access-control-allow-origin'], headers.vary], [undefined, 'Origin']);
  });
});
