import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import Koa from 'koa';
import bodyParser from 'koa-bodyparser';
import { koaconfig } from 'ravel';
import { serveOne } from '../../support/app';
import { handlerOf, TRANSPORTS } from './transports';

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
  'a header first': (ctx, body) => (ctx.set('x-a', '1'), Object.assign(ctx, { status: 200, body })),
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

function answer(ctx) {
  // Unlike Koa, Ravel offers ranges of a Blob, unless the app has set this header.
  if (ctx.query.body === 'blob') ctx.set('Accept-Ranges', 'none');
  WAYS[ctx.query.way](ctx, BODIES[ctx.query.body]());
}

async function observe(ctx, next) {
  await next();
  const message = ctx.req.httpVersionMajor < 2 && ctx.message;
  ctx.set(
    'x-observed',
    JSON.stringify([ctx.status, message, ctx.type, ctx.length, ctx.res.getHeaders(), typeof ctx.body]),
  );
}

const JSON_TYPE = { 'content-type': 'application/json' };
const REQUESTS = [
  {},
  { headers: JSON_TYPE },
  { headers: JSON_TYPE, body: '' },
  { headers: JSON_TYPE, body: '{"name":"Zoë"}' },
  { headers: { ...JSON_TYPE, 'content-length': '3' }, body: '[1]' },
  { headers: JSON_TYPE, body: JSON.stringify(['x'.repeat(300_000)]) },
  { headers: { ...JSON_TYPE, 'content-encoding': 'gzip' }, body: gzipSync('{"a":1}') },
  {
    headers: { 'content-type': 'application/x-www-form-urlencoded', 'content-length': '10' },
    body: 'a=1&b[c]=2',
  },
  { headers: { 'content-type': 'text/plain', 'content-length': '6' }, body: 'héllo' },
];

function stockKoa(...middleware) {
  const koa = new Koa({ keys: ['test key'] });
  middleware.forEach((each) => koa.use(each));
  return koa.callback();
}

const comparable = ({ status, message, headers: { date, ...headers }, bytes }) => ({
  status,
  message,
  headers,
  bytes,
});

for (const [transport, open] of Object.entries(TRANSPORTS)) {
  describe(`beside stock Koa, over ${transport}`, () => {
    for (const middleware of [[], [observe]]) {
      it(`every response is the same, header for header, ${middleware.length > 0 ? 'and to middleware' : 'with no middleware'}`, async () => {
        class Config {
          @koaconfig add(koa) {
            assert.ok(koa instanceof Koa);
            middleware.forEach((each) => koa.use(each));
          }
        }
        const { app } = await serveOne('ALL', answer, {
          modules: { config: Config },
          params: { compression: false },
        });
        const senders = [await open(handlerOf(app)), await open(stockKoa(...middleware, answer))];

        for (const method of ['GET', 'HEAD', 'POST']) {
          for (const way of Object.keys(WAYS)) {
            // HTTP/2 has no status message, and Node warns of any use of it.
            if (way === 'a message' && transport === 'HTTP/2') continue;
            // Koa leaves a Content-Length on this 204, which an HTTP/2 client refuses.
            if (way === '204 first' && method === 'HEAD' && transport === 'HTTP/2') continue;
            for (const body of Object.keys(BODIES)) {
              // Koa gives a web stream a wrong length here: that of the earlier text, or of "{}".
              if (['web', 'response'].includes(body) && (way === 'over text' || method === 'HEAD')) continue;
              const url = `/x?${new URLSearchParams({ way, body })}`;
              const [ours, theirs] = (await Promise.all(senders.map((send) => send(method, url)))).map(
                comparable,
              );
              assert.deepEqual({ method, url, ...ours }, { method, url, ...theirs });
            }
          }
        }
      }).timeout(120_000);
    }

    it('every request body is read the same', async () => {
      const echo = (ctx) => void (ctx.body = { body: ctx.request.body });
      const { app } = await serveOne('ALL', echo, { params: { compression: false } });
      const parser = bodyParser({ enableTypes: ['json', 'form', 'text'] });
      const senders = [await open(handlerOf(app)), await open(stockKoa(parser, echo))];
      for (const request of REQUESTS) {
        const [ours, theirs] = (await Promise.all(senders.map((send) => send('PUT', '/x', request)))).map(
          comparable,
        );
        assert.equal(ours.status, 200);
        assert.deepEqual(ours, theirs);
      }
    });
  });
}
