import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import Ravel, {
  before,
  body,
  inject,
  koaconfig,
  mapping,
  Module,
  postclose,
  postinit,
  postlisten,
  preclose,
  prelisten,
  Resource,
  Routes,
} from 'ravel';
import sinon from 'sinon';
import request from 'supertest';
import { internalsOf } from '../support/internals';
import { captureLogs, createApp, serve } from '../support/app';
import { freePort, gate, isListening } from '../support/wait';

const HOOKS = { koaconfig, postinit, prelisten, postlisten, preclose, postclose };

/** A class whose every hook notes its call, after a wait. */
function noting(calls, name, Base = Module) {
  class Noting extends Base {}
  for (const [hook, decorator] of Object.entries(HOOKS)) {
    Noting.prototype[hook] = () => tick().then(() => calls.push(`${hook} ${name}`));
    Ravel.decorate(Noting, [], { [hook]: [decorator] });
  }
  return Noting;
}

class Site extends Routes {
  constructor() {
    super('/');
  }
  @mapping('GET') home() {
    return 'home';
  }
}

describe('the life of an app', () => {
  it('runs hooks in dependency order, closes in reverse, and emits its events between', async () => {
    const calls = [];
    const app = createApp({ routes: [noting(calls, 'site', Site)] });
    app
      .module(Ravel.decorate(noting(calls, 'jobs'), [inject('pool')]), 'jobs')
      .module(noting(calls, 'pool'), 'pool');
    for (const name of [
      'pre init',
      'pre load parameters',
      'post load parameters',
      'post config koa',
      'post module init',
      'pre routes init',
      'post init',
      'pre listen',
      'post listen',
      'end',
    ]) {
      app.on(name, (koa) => tick().then(() => calls.push(koa?.use ? `${name} (koa)` : name)));
    }
    await Promise.all([app.init(), app.start(), app.start()]);
    await Promise.all([app.close(), app.close()]);
    const up = (hook) => ['pool', 'jobs', 'site'].map((name) => `${hook} ${name}`);
    assert.deepEqual(calls, [
      'pre init',
      'pre load parameters',
      'post load parameters',
      'post config koa (koa)',
      'post module init',
      ...up('koaconfig'),
      'pre routes init (koa)',
      ...up('postinit'),
      'post init',
      'pre listen',
      ...up('prelisten'),
      ...up('postlisten'),
      'post listen',
      ...up('preclose').reverse(),
      ...up('postclose').reverse(),
      'end',
    ]);
  });

  it('calls the override of an inherited hook, once', async () => {
    const calls = [];
    class Base {
      @postinit ready() {
        calls.push('base');
      }
    }
    class Heir extends Base {
      @postinit() ready() {
        calls.push('heir');
      }
    }
    await createApp().module(Heir).init();
    assert.deepEqual(calls, ['heir']);
  });

  it('logs a closing hook that throws, and runs the rest', async () => {
    const calls = [];
    class Broken {
      @preclose stop() {
        throw new Error('stuck valve');
      }
    }
    const { app } = await serve({ modules: { first: noting(calls, 'first'), broken: Broken } });
    const lines = captureLogs(app, 'error');
    app.on('end', () => Promise.reject(new Error('last words')));
    await app.close();
    assert.deepEqual(calls.slice(-2), ['preclose first', 'postclose first']);
    assert.match(
      lines.map(({ message }) => message).join('\n'),
      /Broken\.stop failed.*stuck valve[^]*last words/,
    );
  });

  for (const hook of ['koaconfig', 'postinit', 'prelisten', 'postlisten']) {
    it(`rejects with the error of a @${hook}, and leaves the port shut`, async () => {
      const [error, port] = [new Error('no'), await freePort()];
      const Broken = Ravel.decorate(
        class Broken {
          run() {
            throw error;
          }
        },
        [],
        { run: [HOOKS[hook]] },
      );
      await assert.rejects(
        createApp({ modules: { Broken }, params: { port } }).start(),
        (thrown) => thrown === error,
      );
      assert.equal(await isListening(port), false);
    });
  }

  it('names a busy port, and closes what it had started', async () => {
    const [{ port }, calls] = [await serve(), []];
    const app = createApp({ modules: { pool: noting(calls, 'pool') }, params: { port } });
    await assert.rejects(app.start(), {
      reason: 'RAVEL_PORT_UNAVAILABLE',
      code: 'EADDRINUSE',
      message: new RegExp(`port ${port}: it is in use`),
    });
    assert.deepEqual([calls.at(-1), app.listening], ['postclose pool', false]);
  });

  it('opens no port when closed while starting', async () => {
    const [entered, release, port] = [gate(), gate(), await freePort()];
    class Slow {
      @prelisten wait() {
        entered.open();
        return release;
      }
    }
    const app = createApp({ modules: { slow: Slow }, params: { port } });
    const refused = assert.rejects(app.start(), { reason: 'RAVEL_CLOSED' });
    await entered;
    const closed = app.close();
    release.open();
    await Promise.all([refused, closed]);
    assert.equal(await isListening(port), false);
  });

  for (const hook of ['postinit', 'prelisten', 'postlisten']) {
    it(`can be closed from a @${hook} that waits for it`, async () => {
      const closed = gate();
      const Quits = Ravel.decorate(
        class extends Module {
          run() {
            return this.app.close().then(closed.open);
          }
        },
        [],
        { run: [HOOKS[hook]] },
      );
      const app = createApp({ modules: { quits: Quits }, params: { 'shutdown timeout': 50 } });
      await Promise.all([app.start().catch(() => {}), closed]);
      assert.equal(app.listening, false);
    });
  }

  it('serves through app.server with no listen()', async () => {
    const app = await createApp({ routes: [Site] }).init();
    assert.deepEqual([app.initialized, app.listening], [true, false]);
    await request(app.server).get('/').expect(200, 'home');
  });

  it('refuses calls that come too early or too late', async () => {
    const app = createApp();
    await assert.rejects(app.listen(), { reason: 'RAVEL_NOT_INITIALISED' });
    for (const call of [() => app.resolve('x'), () => app.describe()])
      assert.throws(call, { reason: 'RAVEL_NOT_INITIALISED' });
    await app.init();
    for (const call of [() => app.module(class Late {}), () => app.override('x', 1), () => app.use(() => {})])
      assert.throws(call, { reason: 'RAVEL_TOO_LATE' });
    await app.close();
    await assert.rejects(app.listen(), { reason: 'RAVEL_CLOSED' });
  });

  it('refuses arguments of the wrong kind', () => {
    const app = createApp();
    for (const call of [
      () => app.module(undefined),
      () => app.module(class A {}, 5),
      () => app.modules(class A {}),
      () => app.routes(Site, '/api'),
      () => app.provide(5, 5),
      () => app.use((ctx, next) => next()),
      () => app.registerParameter(''),
      () => new Ravel({ root: 5 }),
      () => internalsOf({}),
    ]) {
      assert.throws(call, { reason: 'RAVEL_BAD_ARGUMENT' }, String(call));
    }
  });

  it('waits for an async plugin, and has once, off and emit', async () => {
    const app = createApp().use(async (given) => given.provide('late', await tick(7)));
    assert.equal((await app.init()).resolve('late'), 7);
    const [once, removed] = [sinon.spy(), sinon.spy()];
    app.once('mine', once).on('mine', removed).off('mine', removed);
    await Promise.all([app.emit('mine', 1), app.emit('mine', 2)]);
    assert.deepEqual([once.args, removed.args], [[[1]], []]);
  });

  it('describes itself as plain data', async () => {
    @inject('stock')
    @mapping('GET', 'old/ones', 410)
    class Towns extends Resource {
      constructor() {
        super('/towns');
      }
      @before(() => {}) post() {}
      @body(false) put() {}
    }
    const app = await createApp({ modules: { stock: class Stock {} }, routes: [Towns] }).init();
    assert.deepEqual(app.describe(), {
      modules: [{ name: 'stock', className: 'Stock', dependencies: [] }],
      routers: [{ name: 'towns', className: 'Towns', dependencies: ['stock'] }],
      routes: [
        { verb: 'POST', path: '/towns', handler: 'Towns.post', steps: ['body', 'before'] },
        { verb: 'PUT', path: '/towns/:id', handler: 'Towns.put', steps: [] },
        { verb: 'GET', path: '/towns/old/ones', handler: 'Towns', steps: [], status: 410 },
      ],
    });
  });

  it('finds the faults of every stage in a dry run, and runs no hook', async () => {
    const calls = [];
    const app = createApp({
      modules: { pool: noting(calls, 'pool'), lost: Ravel.decorate(class {}, [inject('nope')]) },
      routes: [Site, class Twin extends Site {}],
    });
    const { wiring, parameters } = await internalsOf(
      app.registerParameter('bucket', true),
    ).lifecycle.dryRun();
    assert.deepEqual(
      [...wiring, ...parameters].map(({ reason }) => reason),
      ['RAVEL_DEPENDENCY_MISSING', 'RAVEL_DUPLICATE_ROUTE', 'RAVEL_PARAMETER_MISSING'],
    );
    assert.deepEqual(calls, []);
  });
});
