import assert from 'node:assert/strict';
import { cache, koaconfig } from 'ravel';
import { serveOne } from '../../support/app';
import { until } from '../../support/wait';
import { TRANSPORTS } from './transports';

class Outer {
  @koaconfig add(koa) {
    koa.use((ctx, next) => (ctx.set('Vary', 'X-Outer'), next()));
  }
}

describe("a wrapper around the app's callback", () => {
  for (const [what, verb, handler, parts] of [
    ['JSON', 'GET', () => ({ a: 1 })],
    ['text', 'GET', () => 'é'],
    ['a 201', 'POST', () => ({ id: 1 })],
    ['an ETag', 'GET', (ctx) => (ctx.set('ETag', '"1"'), [])],
    ['an error', 'GET', (ctx) => ctx.throw(409)],
    ['a cache hit', 'GET', (ctx) => (ctx.vary('X-Inner'), []), { decorators: [cache], modules: { Outer } }],
  ]) {
    it(`finds the headers of ${what} on the finished response`, async () => {
      const { app } = await serveOne(verb, handler, parts);
      const logged = [];
      const send = await TRANSPORTS['HTTP/1.1']((req, res) => {
        res.on('finish', () => logged.push(Object.entries(res.getHeaders())));
        app.callback()(req, res);
      });
      const [first, second] = [await send(verb, '/x'), await send(verb, '/x')];
      await until(() => logged.length === 2);
      const { date, connection, ...sent } = second.headers;
      assert.deepEqual(Object.fromEntries(logged[1].map(([name, value]) => [name, String(value)])), sent);
      assert.ok(sent['content-type'] && sent['content-length']);
      assert.equal(sent.vary, first.headers.vary);
    });
  }
});
