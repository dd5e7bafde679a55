import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import Koa from 'koa';
import { koaconfig } from 'ravel';
import { serveOne } from '../support/app';
import { afterTest } from '../support/cleanup';
import { client } from '../support/client';

const BODIES = {
  text: () => 'héllo',
  html: () => ' <p>hi</p>',
  empty: () => '',
  long: () => 'x'.repeat(5000),
  object: () => ({ a: 'ü' }),
  array: () => [1],
  number: () => 7,
  date: () => new Date(0),
  bare: () => Object.create(null),
  buffer: () => Buffer.from([0, 255]),
  stream: () => Readable.from(['a', 'b']),
  blob: () => new Blob(['blob'], { type: 'text/css' }),
  web: () => new Blob(['web']).stream(),
  response: () => new Response('fetched', { status: 202, headers: { 'x-from': 'fetch' } }),
};

/** Ways to answer with a body. Each sets the status, which Ravel would otherwise infer. */
const WAYS = {
  ...Object.fromEntries(
    [200, 201, 204, 205, 299, 304, 404, 500].flatMap((status) => [
      [`${status} first`, (ctx, body) => Object.assign(ctx, { status, body })],
      [`${status} last`, (ctx, body) => Object.assign(ctx, { body, status })],
    ]),
  ),
  'a body after 304': (ctx, body) => Object.assign(ctx, { body: 'first', status: 304 }, { body }),
  'status alone': (ctx) => (ctx.status = 202),
  'null, then a status': (ctx) => Object.assign(ctx, { body: null, status: 200 }),
  'a message': (ctx, body) => Object.assign(ctx, { body, status: 200, message: 'Fine' }),
  'a type first': (ctx, body) => Object.assign(ctx, { status: 200, type: 'xml', body }),
  'a type last': (ctx, body) => Object.assign(ctx, { status: 200, body, type: 'png' }),
  'over text': (ctx, body) => Object.assign(ctx, { status: 200, body: 'first' }, { body }),
  'over JSON': (ctx, body) => Object.assign(ctx, { status: 200, body: { first: 1 } }, { body }),
  'a header': (ctx, body) => Object.assign(ctx, { status: 200, body }).append('x-a', ['1', '2']),
  'a cookie': (ctx, body) =>
    Object.assign(ctx, { status: 200, body }).cookies.set('a', 'b', { signed: true }),
  'a download': (ctx, body) => Object.assign(ctx, { status: 200, body }).attachment('a.txt'),
  'no type': (ctx, body) => Object.assign(ctx, { status: 200, body }).remove('Content-Type'),
  'a redirect': (ctx, body) => Object.assign(ctx, { body }).redirect('/y'),
  'a stand-in res': (ctx, body) => {
    Object.create(ctx.request).res = {};
    Object.assign(ctx, { status: 200, body });
  },
  'res held from before': (ctx, body) => {
    const { res } = ctx.request;
    Object.assign(ctx, { status: 200, body });
    res.setHeader('x-seen', String(res.getHeader('content-type')));
  },
};

const answer = (ctx) => void WAYS[ctx.query.way](ctx, BODIES[ctx.query.body]());

async function observe(ctx, next) {
  await next();
  ctx.set(
    'x-observed',
    JSON.stringify([ctx.status, ctx.message, ctx.type, ctx.length, ctx.res.getHeaders(), typeof ctx.body]),
  );
}

describe('beside stock Koa', () => {
  for (const middleware of [[], [observe]]) {
    it(`every response is the same, header for header, ${middleware.length > 0 ? 'and to middleware' : 'with no middleware'}`, async () => {
      class Config {
        @koaconfig add(koa) {
          assert.ok(koa instanceof Koa);
          middleware.forEach((each) => koa.use(each));
        }
      }
      const ravel = await serveOne('ALL', answer, {
        modules: { config: Config },
        params: { compression: false },
      });
      const koa = new Koa({ keys: ['test key'] });
      [...middleware, answer].forEach((each) => koa.use(each));
      const server = koa.listen(0, '127.0.0.1');
      afterTest(() => server.close());
      await once(server, 'listening');
      const stock = client(server.address().port);

      for (const method of ['GET', 'HEAD', 'POST']) {
        for (const way of Object.keys(WAYS)) {
          for (const body of Object.keys(BODIES)) {
            // Koa gives a web stream a wrong length here: that of the earlier text, or of "{}".
            if (['web', 'response'].includes(body) && (way === 'over text' || method === 'HEAD')) continue;
            const url = `/x?${new URLSearchParams({ way, body })}`;
            const [ours, theirs] = (
              await Promise.all([ravel.send(method, url), stock.send(method, url)])
            ).map(({ status, message, headers: { date, ...headers }, bytes }) => ({
              status,
              message,
              headers,
              bytes,
            }));
            assert.deepEqual({ method, url, ...ours }, { method, url, ...theirs });
          }
        }
      }
    }).timeout(120_000);
  }
});
