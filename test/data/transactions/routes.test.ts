import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import { ApplicationError, before, body, decorate, mapping, Routes, transaction } from 'ravel';
import { hasCommitted } from '../../../dist/lib/core/kernel';
import { captureLogs, createApp, serve, serveOne } from '../../support/app';
import { failureOf } from '../../support/wait';
import { conflict, fail, FullRecorder, internals, recorders } from './fixtures';

async function siteWith(handler, { decorators = [transaction], params } = {}) {
  const made = recorders();
  const handle = function (ctx) {
    return handler.call(this, ctx, made.calls);
  };
  return { ...(await serveOne('POST', handle, { decorators, params, setup: made.setup })), ...made };
}

describe('@transaction on a route', () => {
  it('opens and commits in the order of registration, then follows up, then answers', async () => {
    const site = await siteWith(
      function (ctx, calls) {
        this.db.afterCommit(() => tick().then(() => calls.push(`after, sent: ${ctx.headerSent}`)));
        return [ctx.transaction.a.of, ctx.transaction.b === this.db.current('b')];
      },
      { decorators: [transaction('b', 'a')] },
    );
    assert.deepEqual((await site.post('/x')).json, ['a', true]);
    assert.deepEqual(site.calls, ['begin a', 'begin b', 'commit a', 'commit b', 'after, sent: false']);
  });

  it('commits whatever the status, unless something is thrown', async () => {
    const site = await siteWith((ctx) => {
      if (ctx.query.throw) throw ctx.query.throw === 'nothing' ? undefined : new ApplicationError.NotFound();
      ctx.status = 500;
    });
    for (const [query, status, outcome] of [
      ['', 500, 'commit b'],
      ['throw=error', 404, 'rollback b'],
      ['throw=nothing', 500, 'rollback b'],
    ]) {
      assert.deepEqual([(await site.post(`/x?${query}`)).status, site.calls.at(-1)], [status, outcome]);
    }
  });

  it('answers a failed commit with a bare 500, and rolls the rest back', async () => {
    const site = await siteWith(function (ctx, calls) {
      this.db.afterCommit(() => calls.push('after'));
      ctx.body = { id: 1 };
    });
    const note = site.a.note.bind(site.a);
    site.a.exitTransaction = () =>
      note('commit').then(() => Promise.reject(new ApplicationError.Access('SQL')));
    const { status, text, headers } = await site.post('/x');
    assert.deepEqual([status, text, headers.location], [500, 'Internal Server Error', undefined]);
    assert.deepEqual(site.calls, ['begin a', 'begin b', 'commit a', 'rollback b']);
  });

  it('gives the first connection back when the second fails to open', async () => {
    const site = await siteWith((_, calls) => calls.push('handler'));
    site.b.failing.add('begin');
    assert.equal((await site.post('/x')).status, 500);
    assert.deepEqual(site.calls, ['begin a', 'begin b', 'rollback a']);
  });

  it("logs a failed rollback, and keeps the handler's error", async () => {
    const site = await siteWith((ctx) => ctx.throw(409));
    const logs = captureLogs(site.app);
    site.a.failing.add('rollback');
    assert.equal((await site.post('/x')).status, 409);
    assert.deepEqual(site.calls.slice(2), ['rollback a', 'rollback b']);
    assert.match(JSON.stringify(logs), /A rollback failed/);
  });

  it('rolls back a body with no JSON form, even one that middleware set', async () => {
    const spoil = (ctx, next) => next().then(() => (ctx.body = { total: 1n }));
    const site = await siteWith(() => 'fine', { decorators: [transaction('a'), before(spoil)] });
    assert.equal((await site.post('/x')).status, 500);
    assert.deepEqual(site.calls, ['begin a', 'rollback a']);
  });

  it("has a counterpart in app.db.middleware(), for Koa's own chain", async () => {
    const inTransaction = function (ctx, next) {
      return this.app.db.middleware('a')(ctx, next);
    };
    const handle = (ctx) => (ctx.query.fail ? fail('refused') : Object.keys(ctx.transaction));
    const site = await siteWith(handle, { decorators: [before(inTransaction)] });
    assert.deepEqual((await site.post('/x')).json, ['a']);
    assert.equal((await site.post('/x?fail=1')).status, 500);
    assert.deepEqual(site.calls, ['begin a', 'commit a', 'begin a', 'rollback a']);
  });

  it('logs failed after-commit work, runs the rest, and still succeeds', async () => {
    const site = await siteWith(function (_, calls) {
      this.db.afterCommit(() => fail('first'));
      this.db.afterCommit(async () => fail('second'));
      this.db.afterCommit(() => calls.push(`open: ${internals(this.app).isOpen()}`));
    });
    const logs = captureLogs(site.app);
    assert.equal((await site.post('/x')).status, 204);
    assert.equal(site.calls.at(-1), 'open: false');
    assert.match(JSON.stringify(logs), /first.*second/);
  });

  it("succeeds under 'always rollback transactions', with no commit and no follow-up", async () => {
    const site = await siteWith(
      function (_, calls) {
        this.db.afterCommit(() => calls.push('after'));
        return 'done';
      },
      { params: { 'always rollback transactions': true } },
    );
    assert.equal((await site.post('/x')).text, 'done');
    assert.deepEqual(site.calls, ['begin a', 'begin b', 'rollback a', 'rollback b']);
  });

  it('notes a commit on the request that made it, and on no other', async () => {
    const contexts = [];
    const site = await siteWith((ctx) => void (contexts.push(ctx) && ctx.query.fail && fail()));
    await site.post('/x');
    await site.post('/x?fail=1');
    await site.app.db.scoped(() => {});
    assert.deepEqual(contexts.map(hasCommitted), [true, false]);
  });

  it("adds up the names of class, parent and method, and takes each option's last value", async () => {
    @transaction('a', { isolation: 'serializable', readOnly: true })
    class Parent extends Routes {
      constructor() {
        super('/');
      }
      @transaction('b') @mapping('GET', 'named') named() {}
      @transaction @mapping('GET', 'bare') bare(ctx) {
        return Object.keys(ctx.transaction);
      }
      @transaction({ readOnly: false }) @mapping('GET', 'options') options(ctx) {
        return ctx.transaction;
      }
    }
    class Child extends Parent {
      @transaction('c') named(ctx) {
        return Object.keys(ctx.transaction);
      }
    }
    const { setup } = recorders({ a: FullRecorder, b: FullRecorder, c: FullRecorder, d: FullRecorder });
    const site = await serve({ routes: [Child], setup });
    assert.deepEqual((await site.get('/named')).json, ['a', 'b', 'c']);
    assert.deepEqual((await site.get('/bare')).json, ['a', 'b', 'c', 'd']);
    assert.deepEqual((await site.get('/options')).json, {
      a: { of: 'a', options: { isolation: 'serializable', readOnly: false } },
    });
  });

  it('fails init() for an unknown name, and suggests the nearest', async () => {
    class Typo extends Routes {
      constructor() {
        super('/');
      }
      handle() {}
    }
    decorate(Typo, [], { handle: [mapping('POST', 'x'), transaction('postgers')] });
    const { setup } = recorders({ postgres: FullRecorder });
    const error = await failureOf(() => createApp({ routes: [Typo], setup }).init());
    assert.equal(error.reason, 'RAVEL_PROVIDER_UNKNOWN');
    assert.match(error.message, /Typo\.handle names 'postgers'.*'postgres'/);
  });

  it('refuses arguments that it has no use for', () => {
    const wrong = [[''], [undefined], [['a']], [7], [{ retry: 1 }], [{ retries: -1 }], [{ retries: 1.5 }]];
    wrong.push([{ isolation: 'snapshot' }], [{ readOnly: 'yes' }], ['a', { propagation: 'nested' }]);
    for (const args of wrong)
      assert.throws(() => transaction(...args), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
  });
});

describe('retries on a route', () => {
  const retrying = transaction('a', { retries: 2 });

  it('run @before and the handler again, from the response as it was', async () => {
    let runs = 0;
    const made = recorders();
    const count = (ctx, next) => (ctx.append('X-Before', 'ran'), next());
    const handler = function (ctx) {
      const run = ++runs;
      this.db.afterCommit(() => made.calls.push(`after ${run}`));
      if (run === 3) return { id: 3, sent: ctx.request.body };
      ctx.body = 'stale';
      ctx.status = 202;
      ctx.message = 'Stale';
      ctx.respondOptions = { okCode: 206 };
      ctx.set({ 'X-Stale': 'yes', 'X-Outer': 'changed' });
      ctx.cookies.set('stale', 'yes');
      throw new Error('wrapped', { cause: conflict() });
    };
    const setup = (app) => {
      made.setup(app);
      app.on('post config koa', (koa) =>
        koa.use((ctx, next) => (ctx.set('X-Outer', 'kept'), ctx.cookies.set('outer', 'yes'), next())),
      );
    };
    const site = await serveOne('POST', handler, { decorators: [retrying, before(count)], setup });
    const { status, message, headers, json } = await site.post('/x', { json: { n: 1 } });
    assert.deepEqual([status, message, json], [201, 'Created', { id: 3, sent: { n: 1 } }]);
    assert.deepEqual(
      [headers['x-before'], headers['x-outer'], headers['x-stale'], headers.location],
      ['ran', 'kept', undefined, '/x/3'],
    );
    assert.match(headers['content-type'], /json/);
    assert.doesNotMatch(String(headers['set-cookie']), /stale/);
    assert.deepEqual(made.calls.slice(-4), ['rollback a', 'begin a', 'commit a', 'after 3']);
  });

  it('forget a body whose headers were still held back', async () => {
    let runs = 0;
    const site = await siteWith(
      (ctx) => {
        if (++runs > 1) return;
        ctx.body = { id: 1 };
        throw conflict();
      },
      { decorators: [retrying] },
    );
    const { status, text, headers } = await site.post('/x');
    assert.deepEqual([status, text, headers['content-type']], [204, '', undefined]);
  });

  it('stop at the limit, and never follow another error', async () => {
    let runs = 0;
    const handler = (ctx) => Promise.reject((runs++, ctx.query.other ? new Error('other') : conflict()));
    const site = await siteWith(handler, { decorators: [retrying] });
    assert.deepEqual([(await site.post('/x')).status, runs], [500, 3]);
    assert.deepEqual([(await site.post('/x?other=1')).status, runs], [500, 4]);
  });

  it('follow a conflict at commit, unless a provider has committed', async () => {
    for (const [name, expected] of Object.entries({ a: 3, b: 1 })) {
      let runs = 0;
      const site = await siteWith(() => void runs++, { decorators: [transaction({ retries: 2 })] });
      site[name].exitTransaction = () => Promise.reject(conflict());
      assert.deepEqual([(await site.post('/x')).status, runs], [500, expected]);
    }
  });

  it('do not rerun a handler that has used up the request stream', async () => {
    let runs = 0;
    const handler = async (ctx) => {
      await ctx.req.toArray();
      if (++runs === 1) throw conflict();
    };
    const site = await siteWith(handler, { decorators: [retrying, body(false)] });
    assert.deepEqual([(await site.post('/x', { body: 'bytes' })).status, runs], [500, 1]);
  });

  it("keep what a route's own body parser read", async () => {
    let runs = 0;
    const handler = (ctx) => (++runs === 1 ? Promise.reject(conflict()) : ctx.request.body);
    const site = await siteWith(handler, { decorators: [retrying, before(require('koa-bodyparser')())] });
    assert.deepEqual((await site.post('/x', { json: { n: 1 } })).json, { n: 1 });
  });
});
