import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { PassThrough, Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { before, cache, defineContext, defineStep, eventStream, koaconfig, multipart } from 'ravel';
import { serve, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { routesOf, serveAccounts } from '../../support/sign-in';
import { until } from '../../support/wait';
import { TRANSPORTS } from './transports';

const locale = defineContext('locale');
const setLocale = (ctx, next) => locale.run(ctx.query.locale, next);
const stepAt = (at) => defineStep('locale', { at }, () => setLocale)();
const usingMiddleware = (middleware) =>
  class {
    @koaconfig add(koa) {
      koa.use(middleware);
    }
  };

/** Each makes a body that calls `next()` for a chunk until it gives none, and `end()` when it is cleaned up. */
async function* generated(next, end, wrap = (chunk) => chunk) {
  try {
    for (let chunk = next(); chunk; chunk = next()) yield wrap(chunk);
  } finally {
    end();
  }
}
const webStream = (next, end) =>
  new ReadableStream({
    pull(controller) {
      const chunk = next();
      if (chunk) return controller.enqueue(Buffer.from(chunk));
      end();
      controller.close();
    },
    cancel: end,
  });
const BODIES = {
  'a Node stream': (next, end) =>
    new Readable({
      read() {
        this.push(next() ?? null);
      },
      destroy: (error, done) => (end(), done(error)),
    }),
  'a piped Node stream': (next, end) => {
    const source = Readable.from(generated(next, end));
    return source.pipe(new PassThrough().on('close', () => source.destroy()));
  },
  'a web stream': webStream,
  'a Response': (next, end) => new Response(webStream(next, end)),
  'an async generator': generated,
  'an event stream': (next, end) => eventStream(generated(next, end, (text) => ({ text }))),
};

class Piping {
  @koaconfig add(koa) {
    koa.use(async (ctx, next) => {
      await next();
      if (ctx.query.pipe && ctx.body instanceof Readable) ctx.body = ctx.body.pipe(new PassThrough());
    });
  }
}

describe('a context value', () => {
  for (const [kind, make] of Object.entries(BODIES)) {
    it(`follows into ${kind} and its clean-up, however it is read`, async () => {
      let seen, isEnded;
      function handler(ctx) {
        let left = Number(ctx.query.chunks);
        ctx.type = 'text';
        const next = () => (seen.add(locale.current), left-- > 0 ? 'x'.repeat(40_000) : undefined);
        return make(next, () => (seen.add(locale.current), (isEnded = true)));
      }
      const table = {
        'GET plain': [stepAt('first'), handler],
        'GET cached': [stepAt('first'), cache, handler],
      };
      const site = await serve({ routes: [routesOf(table)], modules: { Piping } });
      async function assertFollows(request, expected = 'fr') {
        [seen, isEnded] = [new Set(), false];
        await request();
        await until(() => isEnded);
        assert.deepEqual([...seen], [expected], String(request));
      }
      const headers = { 'accept-encoding': 'gzip' };
      await assertFollows(() => site.get('/plain?locale=fr&chunks=20'));
      await assertFollows(() => site.get('/plain?locale=fr&chunks=20', { headers }));
      await assertFollows(() => site.get('/plain?locale=fr&chunks=20&pipe=1'));
      await assertFollows(() => site.get('/cached?locale=fr&chunks=2'));
      await assertFollows(() => site.get('/cached?locale=fr&chunks=100', { headers }));
      await assertFollows(async () => {
        const accepted = once(site.app.server, 'request');
        const request = http.get(`http://127.0.0.1:${site.port}/plain?locale=de&chunks=Infinity`, {
          agent: false,
        });
        const [[, res]] = await Promise.all([accepted, once(request, 'response')]);
        await until(() => res.writableNeedDrain);
        request.destroy();
      }, 'de');
    });
  }

  it("stays with an event stream that another user's work ends", async () => {
    const seen = [];
    const source = () => ({
      [Symbol.asyncIterator]: () => ({
        next: () => new Promise(() => {}),
        return: () => seen.push(locale.current),
      }),
    });
    const table = {
      'GET feed': [stepAt('first'), () => eventStream(source())],
      'POST farewell': [stepAt('first'), (ctx) => ctx.logout()],
    };
    const ann = await (await serveAccounts({ table })).signIn('ann');
    const cookie = [...ann.jar].map((pair) => pair.join('=')).join('; ');
    for (const query of ['?locale=fr', ''])
      await once(
        http.get(`http://127.0.0.1:${ann.port}/feed${query}`, { headers: { cookie }, agent: false }),
        'response',
      );
    await ann.post('/farewell?locale=de');
    await until(() => seen.length === 2);
    assert.deepEqual(seen.sort(), ['fr', undefined]);
  });

  for (const [place, parts] of Object.entries({
    ...Object.fromEntries(
      ['first', 'guarded', 'handler'].map((at) => [`a step at '${at}'`, { decorators: [stepAt(at)] }]),
    ),
    '@before': { decorators: [before(setLocale)] },
    'Koa middleware': { modules: { config: usingMiddleware(setLocale) } },
  })) {
    it(`is set by ${place}, for a body of any type, and not for the connection's next request`, async () => {
      const handler = async () => (await nextTurn(), [locale.current ?? 'none']);
      const site = await serveOne('POST', handler, {
        ...parts,
        decorators: [multipart, ...(parts.decorators ?? [])],
      });
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      afterTest(() => agent.destroy());
      const form = {
        headers: { 'content-type': 'multipart/form-data; boundary=B' },
        body: '--B\r\nContent-Disposition: form-data; name=f; filename=a\r\n\r\nx\r\n--B--',
      };
      for (const request of [{}, { json: ['x'.repeat(200_000)] }, form]) {
        assert.deepEqual((await site.post('/x?locale=fr', { ...request, agent })).json, ['fr']);
        assert.deepEqual((await site.post('/x', { ...request, agent })).json, ['none']);
      }
    });
  }

  for (const [transport, open] of Object.entries(TRANSPORTS)) {
    it(`doesn't reach a request from the work that calls the app's callback, over ${transport}`, async () => {
      const seen = new Set();
      const { app } = await serveOne('POST', (ctx) => {
        let left = 20;
        const next = () => (seen.add(locale.current), left-- > 0 ? 'x'.repeat(40_000) : undefined);
        next();
        return BODIES[ctx.request.body.kind](next, next);
      });
      await locale.run('fr', async () => {
        const send = await open((req, res) => locale.run('de', () => app.callback()(req, res)));
        const headers = { 'content-type': 'application/json' };
        for (const kind of Object.keys(BODIES)) {
          assert.ok(
            (await send('POST', '/x', { headers, body: JSON.stringify({ kind }) })).bytes.length > 700_000,
          );
          assert.deepEqual([kind, ...seen], [kind, undefined]);
        }
      });
    });
  }
});
