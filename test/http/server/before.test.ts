import assert from 'node:assert/strict';
import { before, mapping, middleware, Routes } from 'ravel';
import { captureLogs, createApp, serve, serveOne } from '../../support/app';

const mark = (word) => (ctx, next) => {
  (ctx.state.seen ??= []).push(word);
  return next();
};
const guarded = (verb, handler, ...list) => serveOne(verb, handler, { decorators: [before(...list)] });

describe('@before', () => {
  it("runs an ancestor's first, the class's before the method's, and stacks top to bottom", async () => {
    @before(mark('base class'))
    class Base extends Routes {
      word = 'own';
      own(ctx, next) {
        return mark(this.word)(ctx, next);
      }
      @before(mark('top'), 'own') @mapping('GET') @before('provided') page() {}
    }
    @before(mark('heir class'))
    class Heir extends Base {
      constructor() {
        super('/');
      }
      @before('audit') @mapping('GET') page(ctx) {
        return ctx.state.seen;
      }
    }
    class Audit {
      @middleware('audit') audit(ctx, next) {
        return mark('audit')(ctx, next);
      }
    }
    const site = await serve({
      modules: { auditing: Audit },
      routes: [Heir],
      setup: (app) => app.provide('provided', mark('provided')),
    });
    assert.deepEqual((await site.get('/')).json, [
      'base class',
      'heir class',
      'top',
      'own',
      'provided',
      'audit',
    ]);
  });

  it('leaves 404, and a warning, when one stops without answering', async () => {
    const site = await guarded(
      'POST',
      () => 'reached',
      mark('fine'),
      function forgetful() {},
    );
    const lines = captureLogs(site.app);
    assert.equal((await site.post('/x')).status, 404);
    assert.deepEqual(
      lines.map(({ level, message }) => [level, /forgetful.*One\.handle/.test(message)]),
      [['warn', true]],
    );
  });

  it('may answer itself, catch an error, or give a body afterwards', async () => {
    const refuses = await guarded(
      'POST',
      () => 'reached',
      (ctx) => (ctx.status = 403),
    );
    const catches = await guarded(
      'GET',
      () => assert.fail(),
      (ctx, next) => next().catch(() => (ctx.body = 'caught')),
    );
    const fills = await guarded(
      'POST',
      () => {},
      (ctx, next) => next().then(() => (ctx.body = { id: ctx.status })),
    );
    const lines = captureLogs(refuses.app);
    const answers = [await refuses.post('/x'), await catches.get('/x'), await fills.post('/x')];
    assert.deepEqual(
      answers.map(({ status, text }) => `${status} ${text}`),
      ['403 Forbidden', '200 caught', '201 {"id":204}'],
    );
    assert.deepEqual(lines, []);
  });

  it('runs the handler once when next() is called twice', async () => {
    let runs = 0;
    const site = await guarded(
      'GET',
      () => ++runs,
      (ctx, next) => next().then(next),
    );
    assert.deepEqual([(await site.get('/x')).status, runs], [500, 1]);
  });

  for (const [name, reason, message] of [
    ['gaurd', 'RAVEL_DEPENDENCY_MISSING', /Pages\.page.*'gaurd'.*mean 'guard'/],
    ['nothing-like-it', 'RAVEL_DEPENDENCY_MISSING', /Pages\.page names 'nothing-like-it'/],
    ['path', 'RAVEL_NOT_MIDDLEWARE', /'path', which is not a function/],
  ]) {
    it(`fails init() for the name ${name}`, () => {
      class Pages extends Routes {
        constructor() {
          super('/');
        }
        guard() {}
        @before(name) @mapping('GET') page() {}
      }
      return assert.rejects(createApp({ routes: [Pages] }).init(), { reason, message });
    });
  }
});
