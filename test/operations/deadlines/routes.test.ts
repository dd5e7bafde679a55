import assert from 'node:assert/strict';
import { once } from 'node:events';
import http from 'node:http';
import { PassThrough } from 'node:stream';
import Ravel, { timeout, transaction } from 'ravel';
import sinon from 'sinon';
import { captureLogs, serve, serveOne } from '../../support/app';
import { serveAccounts } from '../../support/sign-in';
import { gate, until } from '../../support/wait';

const never = () => new Promise(() => {});
const aborted = (signal) => (signal.aborted ? Promise.resolve() : once(signal, 'abort'));
const withMiddleware = (middleware) => (app) => app.on('post config koa', (koa) => koa.use(middleware));

describe('@timeout', () => {
  it('answers 503 at the deadline, aborts the signal, and logs the route once', async () => {
    let signal;
    const site = await serveOne('GET', (ctx) => (({ signal } = ctx), never()), { decorators: [timeout(30)] });
    const logs = captureLogs(site.app, 'error');
    const { status, text } = await site.get('/x');
    assert.deepEqual([status, text], [503, 'The work did not finish within its deadline of 30 ms.']);
    assert.equal(signal.reason.status, 503);
    assert.equal(logs.filter((line) => JSON.stringify(line).includes('GET /x failed')).length, 1);
  });

  it("is the method's, else the class's, else 'request timeout', and 0 lifts it", async () => {
    const release = gate();
    const make = (base, decorators) => {
      class Slow extends Ravel.Routes {
        constructor() {
          super(base);
        }
        inherits() {
          return never();
        }
        own() {
          return never();
        }
        lifted() {
          return release;
        }
      }
      return Ravel.decorate(Slow, decorators, {
        inherits: [Ravel.mapping('GET', 'inherits')],
        own: [Ravel.mapping('GET', 'own'), timeout(13)],
        lifted: [Ravel.mapping('GET', 'lifted'), timeout(0)],
      });
    };
    const routes = [make('/a', []), make('/b', [timeout(12)])];
    const site = await serve({ routes, params: { 'request timeout': 11 } });
    const lifted = [site.get('/a/lifted'), site.get('/b/lifted')];
    const limits = [];
    for (const path of ['/a/inherits', '/b/inherits', '/b/own'])
      limits.push(/\d+/.exec((await site.get(path)).text)[0]);
    assert.deepEqual(limits, ['11', '12', '13']);
    release.open('late');
    for (const { text } of await Promise.all(lifted)) assert.equal(text, 'late');
  });

  it('refuses anything but milliseconds', () => {
    for (const value of [undefined, -1, NaN, Infinity, 2 ** 31, '30s']) {
      assert.throws(() => timeout(value), { reason: 'RAVEL_DECORATOR_ARGUMENT' });
      if (value !== undefined) assert.throws(() => transaction({ timeout: value }), /its timeout/);
    }
  });

  it('lets middleware shape the 503, but not the handler that the abort wakes', async () => {
    const shape = (ctx, next) =>
      next().catch((error) => Object.assign(ctx, { body: 'shaped', status: error.status }));
    const handler = async (ctx) => {
      await aborted(ctx.signal);
      ctx.set('X-Late', '1');
      Object.assign(ctx, { status: 200, body: 'late' });
    };
    const site = await serveOne('GET', handler, { decorators: [timeout(20)], setup: withMiddleware(shape) });
    const { status, text, headers } = await site.get('/x');
    assert.deepEqual([status, text, headers['x-late']], [503, 'shaped', undefined]);
  });

  it('does not wait for slow middleware, and survives late writes', async () => {
    const [release, finished] = [gate(), gate()];
    const slow = (_ctx, next) => next().finally(() => release.then(finished.open));
    const handler = async (ctx) => {
      await aborted(ctx.signal);
      ctx.body = 'late';
      ctx.res.write('later');
      throw new Error('latest');
    };
    const site = await serveOne('GET', handler, { decorators: [timeout(20)], setup: withMiddleware(slow) });
    const logs = captureLogs(site.app, 'error');
    assert.equal((await site.get('/x')).status, 503);
    release.open();
    await finished;
    await site.app.close();
    assert.equal(logs.length, 1);
  });

  for (const way of ['sets', 'returns']) {
    it(`closes a stream that the handler ${way} too late`, async () => {
      const stream = new PassThrough();
      const handler = (ctx) =>
        aborted(ctx.signal).then(() => (way === 'sets' ? void (ctx.body = stream) : stream));
      const site = await serveOne('GET', handler, { decorators: [timeout(20)] });
      assert.equal((await site.get('/x')).status, 503);
      await until(() => stream.destroyed);
    });
  }

  it('leaves a body that is streaming alone', async () => {
    const [stream, release] = [new PassThrough(), gate()];
    const signals = [];
    const handler = async (ctx) => {
      signals.push(ctx.signal);
      if (ctx.query.as === 'stream') return stream;
      if (ctx.query.as === 'stuck') return never();
      ctx.respond = false;
      ctx.res.writeHead(200).write('by ');
      ctx.res.end(await release);
    };
    const site = await serveOne('GET', handler, { decorators: [timeout(20)] });
    const answers = [site.get('/x?as=stream'), site.get('/x?as=raw')];
    await until(() => signals.length === 2);
    // This later deadline has passed, so the other two would have as well.
    assert.equal((await site.get('/x?as=stuck')).status, 503);
    stream.end('piped');
    release.open('hand');
    assert.deepEqual(
      (await Promise.all(answers)).map(({ text }) => text),
      ['piped', 'by hand'],
    );
    assert.deepEqual(
      signals.map((signal) => signal.aborted),
      [false, false, true],
    );
  });

  it('does not start the handler behind a step that finished too late', async () => {
    const [release, finished] = [gate(), gate()];
    const handler = sinon.spy();
    const slow = Ravel.before((_ctx, next) => release.then(next).finally(finished.open));
    const site = await serveOne('GET', handler, { decorators: [timeout(20), slow] });
    assert.equal((await site.get('/x')).status, 503);
    release.open();
    await finished;
    assert.ok(handler.notCalled);
  });

  it('covers an upload that stalls', async () => {
    const site = await serveOne('POST', () => 'read', { decorators: [timeout(20)] });
    const headers = { 'content-type': 'application/json', 'content-length': 9 };
    const request = http.request({ host: '127.0.0.1', port: site.port, method: 'POST', path: '/x', headers });
    request.on('error', () => {}).write('{');
    const [response] = await once(request, 'response');
    request.destroy();
    assert.equal(response.statusCode, 503);
  });

  it('shows in describe() and in the OpenAPI document', async () => {
    const { app } = await serveOne('GET', () => 1, { decorators: [timeout(20)] });
    assert.equal(app.describe().routes[0].steps[0], 'timeout');
    assert.ok(app.openapi().paths['/x'].get.responses[503]);
  });

  it("leaves 'request timeout' to an app that registers that name", async () => {
    const setup = (app) => app.registerParameter('request timeout');
    const { app } = await serveOne('GET', () => 1, { setup, params: { 'request timeout': 5 } });
    assert.ok(!app.describe().routes[0].steps.includes('timeout'));
  });
});

describe('ctx.signal', () => {
  it('aborts when the client hangs up, even if it is first read later, and not after an answer', async () => {
    const contexts = [];
    const release = gate();
    const site = await serveOne('POST', (ctx) => {
      contexts.push(ctx);
      if (ctx.query.read) void ctx.signal;
      return ctx.query.wait ? release : 'done';
    });
    await site.post('/x?read=1', { json: {} });
    await site.post('/x', { json: {} });
    const leave = new AbortController();
    for (const query of ['read=1&wait=1', 'wait=1'])
      site.post(`/x?${query}`, { json: {}, signal: leave.signal }).catch(() => {});
    await until(() => contexts.length === 4);
    leave.abort();
    await until(() => contexts.every(({ req }) => req.socket.destroyed));
    await until(() => contexts[2].signal.aborted && contexts[3].signal.aborted);
    assert.deepEqual(
      contexts.map(({ signal }) => signal.reason?.name),
      [undefined, undefined, 'AbortError', 'AbortError'],
    );
    release.open();
  });

  it("may be replaced by a value of the app's own", async () => {
    const site = await serveOne('GET', (ctx) => ((ctx.signal = 'green'), ctx.signal), {
      decorators: [timeout(9000)],
    });
    assert.equal((await site.get('/x')).text, 'green');
  });
});

describe('app.formatError() at a deadline', () => {
  it('shapes the 503 once, and the handler changes nothing while it waits', async () => {
    const hasWritten = gate();
    const handler = async (ctx) => {
      ctx.state.tenant = 'north';
      await aborted(ctx.signal);
      Object.assign(ctx, { status: 200, body: 'late' }).set('X-Late', 'yes');
      hasWritten.open();
    };
    const format = sinon.spy(async (problem, ctx) => {
      ctx.body = { code: problem.status, tenant: ctx.state.tenant, path: ctx.path };
      await hasWritten;
      ctx.set('X-Format', 'ours');
    });
    const setup = (app) => app.formatError(format);
    const site = await serveOne('GET', handler, { decorators: [timeout(30)], setup });
    const logs = captureLogs(site.app, 'error');
    const { status, json, headers } = await site.get('/x');
    assert.deepEqual([status, json], [503, { code: 503, tenant: 'north', path: '/x' }]);
    assert.deepEqual([headers['x-format'], headers['x-late']], ['ours', undefined]);
    await site.app.close();
    assert.deepEqual([format.callCount, logs.length], [1, 1]);
  });

  it('is not waited for without end', async () => {
    const setup = (app) => app.formatError((_problem, ctx) => ((ctx.status = 418), never()));
    const site = await serveOne('GET', never, { decorators: [timeout(30)], setup });
    const { status, text } = await site.get('/x');
    assert.deepEqual([status, text], [503, 'The work did not finish within its deadline of 30 ms.']);
  });
});

describe('a deadline, in an app with accounts,', () => {
  const TOKEN = { headers: { authorization: 'Bearer any' } };

  it("bounds the lookup of the user by the route's limit", async () => {
    const release = gate();
    const verifyToken = sinon.spy(() => release);
    const name = (ctx) => ctx.user.name;
    const site = await serveAccounts({
      methods: { verifyToken },
      params: { 'request timeout': 40 },
      table: { 'GET short': [timeout(20), name], 'GET lifted': [timeout(0), name] },
    });
    const lifted = site.get('/lifted', TOKEN);
    await until(() => verifyToken.called);
    assert.match((await site.get('/short', TOKEN)).text, /deadline of 20 ms/);
    const { status, text } = await site.get('/me', TOKEN);
    assert.deepEqual([status, text], [503, 'The work did not finish within its deadline of 40 ms.']);
    assert.equal((await site.get('/plain', TOKEN)).text, 'plain');
    assert.equal((await site.get('/%ff', TOKEN)).status, 400);
    release.open({ name: 'ann' });
    assert.equal((await lifted).text, 'ann');
  });

  it('bounds a sign-in, whose late success signs nobody in', async () => {
    const release = gate();
    const site = await serveAccounts({
      methods: { verify: () => release },
      params: { 'request timeout': 40 },
    });
    const browser = site.browser();
    const { status } = await browser.post('/enter', { json: { username: 'ann', password: 'any' } });
    release.open(site.users[1]);
    assert.deepEqual([status, (await browser.get('/me')).status], [503, 401]);
  });
});
