import assert from 'node:assert/strict';
import {
  before,
  cache,
  decorate,
  defineStep,
  mapping,
  rateLimit,
  Routes,
  status,
  transaction,
  validate,
  authenticated,
} from 'ravel';
import { z } from 'zod';
import { createApp, serve, serveOne } from '../../support/app';
import { compile } from '../../support/run';
import { routesOf, serveAccounts } from '../../support/sign-in';
import { Recorder } from '../../data/transactions/fixtures';

const noting = (calls, at, name = at) =>
  defineStep(
    name,
    { at },
    (word = at) =>
      (_ctx, next) => (calls.push(word), next()),
  );

describe('a step of your own', () => {
  it('runs at its place, whatever the order of the decorators', async () => {
    const calls = [];
    const steps = ['handler', 'guarded', 'first'].map((at) => noting(calls, at)());
    const others = [
      transaction,
      authenticated,
      rateLimit({ limit: 3, per: 600 }),
      validate({ body: z.object({ n: z.number() }) }),
    ];
    const site = await serveAccounts({
      table: { 'POST x': [...steps, ...others, () => 'x'] },
      setup: (app) => new Recorder(app, 'a', calls),
    });
    const ann = await site.signIn('ann');
    const outcome = async (who, n) => [(await who.post('/x', { json: { n } })).status, ...calls.splice(0)];
    assert.deepEqual(await outcome(site, 1), [401, 'first']);
    assert.deepEqual(await outcome(ann, 'text'), [400, 'first', 'guarded']);
    assert.deepEqual(await outcome(ann, 1), [201, 'first', 'guarded', 'begin a', 'handler', 'commit a']);
    assert.deepEqual(await outcome(ann, 1), [429, 'first']);
    assert.deepEqual(site.app.describe().routes.find(({ path }) => path === '/x').steps, [
      'first',
      'rateLimit',
      'authenticated',
      'guarded',
      'body',
      'validate',
      'transaction',
      'handler',
    ]);
  });

  it('stacks from the app inward, is made once for each route, and has the instance as `this`', async () => {
    const made = [];
    const tagged = defineStep('tag', { at: 'guarded' }, (tag) => {
      made.push(tag);
      return function (ctx, next) {
        ctx.append('X-Tags', this.mark + tag);
        return next();
      };
    });
    @tagged('class')
    class Site extends Routes {
      mark = '#';
      constructor() {
        super('/');
      }
      @tagged('one') @tagged('two') @mapping('GET', 'a') a() {}
      @mapping('GET', 'b') b() {}
    }
    const site = await serve({ routes: [Site], setup: (app) => app.decorateRoutes(tagged('app')) });
    assert.equal((await site.get('/a')).headers['x-tags'], '#app, #class, #one, #two');
    assert.equal((await site.get('/b')).headers['x-tags'], '#app, #class');
    assert.deepEqual(made.sort(), ['app', 'app', 'class', 'class', 'one', 'two']);
  });

  it("may share a built-in decorator's name, and is skipped by a cache hit at `handler`", async () => {
    const calls = [];
    const [plain, cached] = [[], [cache]].map((more) => [
      noting(calls, 'handler', 'cache')(),
      ...more,
      () => 'x',
    ]);
    const site = await serve({ routes: [routesOf({ 'GET plain': plain, 'GET cached': cached })] });
    for (const path of ['/plain', '/plain', '/cached', '/cached'])
      assert.equal((await site.get(path)).text, 'x');
    assert.equal(calls.length, 3);
  });

  it("can answer in the handler's place, or roll its transaction back", async () => {
    const calls = [];
    const deciding = defineStep('decide', { at: 'handler' }, () => async (ctx, next) => {
      if (ctx.query.answer) return void (ctx.body = { id: 1 });
      await next();
      ctx.throw(409);
    });
    const decorators = [deciding(), transaction, status(202), before((_ctx, next) => next())];
    const site = await serveOne('POST', () => 'x', {
      decorators,
      setup: (app) => new Recorder(app, 'a', calls),
    });
    assert.deepEqual([(await site.post('/x?answer=1')).status, (await site.post('/x')).status], [202, 409]);
    assert.deepEqual(calls, ['begin a', 'commit a', 'begin a', 'rollback a']);
  });

  it('reports each mistake by name', async () => {
    for (const args of [
      [],
      ['a', { at: 'last' }, () => {}],
      ['', { at: 'first' }, () => {}],
      ['a', { at: 'first' }],
    ])
      assert.throws(() => defineStep(...args), { reason: 'RAVEL_BAD_ARGUMENT' });
    const init = (make) =>
      createApp({
        routes: [routesOf({ 'GET x': [defineStep('mine', { at: 'first' }, make)(), () => {}] })],
      }).init();
    await assert.rejects(
      init(async (_ctx, next) => next()),
      /'mine' on Table.GET x gave no middleware/,
    );
    await assert.rejects(
      init(() => JSON.parse('{')),
      /'mine' on Table.GET x could not be made/,
    );
    const bare = noting([], 'first');
    assert.throws(() => routesOf({ 'GET x': [bare, () => {}] }), /lacks its parentheses/);
    assert.throws(() => decorate(routesOf({}), [bare]), /lacks its parentheses/);
  });

  it('has typed arguments and a typed ctx, in both conventions', async () => {
    const source = `
      import { defineStep, multipart, Resource, status } from 'ravel';
      const audited = defineStep('audit', { at: 'handler' }, (action: string) => async (ctx, next) => {
        // @ts-expect-error
        ctx.path satisfies number;
        ctx.set('X-Action', action);
        await next();
      });
      // @ts-expect-error
      audited(7);
      @audited('all') export class A extends Resource {
        @audited('one') @status(200) @multipart post() {}
        @multipart({ fileSize: '1mb' }) put() {}
      }`;
    for (const experimentalDecorators of [false, true]) {
      const { code, stdout } = await compile(
        { 'a.ts': source },
        { version: 7, options: { experimentalDecorators } },
      );
      assert.equal(code, 0, stdout);
    }
  }).timeout(120_000);
});
