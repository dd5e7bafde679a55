import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Module } from 'ravel';
import { serve } from '../support/app';
import { afterTest } from '../support/cleanup';
import { routesOf } from '../support/sign-in';

const params = { 'request context': true };

describe("'request context'", () => {
  it('gives each request its own ctx, from the app and from Koa', async () => {
    const all = [];
    let release;
    const together = new Promise((resolve) => (release = resolve));
    const routes = routesOf({
      async 'POST x'(ctx) {
        if (all.push(ctx) === 5) release();
        await together;
        return [this.app.currentContext.request.body.n, ctx.app.currentContext === ctx];
      },
    });
    const site = await serve({ routes: [routes], params });
    const answers = await Promise.all([0, 1, 2, 3, 4].map((n) => site.post('/x', { json: { n } })));
    assert.deepEqual(
      answers.map(({ text }) => JSON.parse(text)),
      [0, 1, 2, 3, 4].map((n) => [n, true]),
    );
    assert.equal(site.app.currentContext, undefined);
  });

  it('leaves its names to an app that had them first', async () => {
    class Own extends Module {
      constructor() {
        super();
        this.app.registerParameter('request context', false, 'none');
        this.app.currentContext = 'ours';
      }
    }
    process.env.RAVEL_REQUEST_CONTEXT = 'staging';
    afterTest(() => delete process.env.RAVEL_REQUEST_CONTEXT);
    const { app } = await serve({ modules: { own: Own } });
    assert.deepEqual([app.get('request context'), app.currentContext], ['staging', 'ours']);
  });

  it('lasts while a body is streamed', async () => {
    const routes = routesOf({
      'GET x'() {
        const { app } = this;
        async function* chunks() {
          await nextTurn();
          yield app.currentContext.path;
        }
        return Readable.from(chunks());
      },
    });
    assert.equal((await (await serve({ routes: [routes], params })).get('/x')).text, '/x');
  });

  it('names the parameter when it is off', async () => {
    const { app } = await serve({});
    assert.throws(() => app.currentContext, /'request context'/);
  });
});
