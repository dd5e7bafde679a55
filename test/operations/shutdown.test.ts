import assert from 'node:assert/strict';
import {
  DatabaseProvider,
  Module,
  interval,
  on,
  postclose,
  postlisten,
  preclose,
  prelisten,
  transaction,
} from 'ravel';
import { captureLogs, createApp, serve, serveOne } from '../support/app';
import { failureOf, gate, isListening, until } from '../support/wait';

const hurried = { 'shutdown timeout': 20 };

describe('close()', () => {
  it('takes its steps in order', async () => {
    const [order, entered, release, releaseRun] = [[], gate(), gate(), gate()];
    class Provider extends DatabaseProvider {
      getTransactionConnection = async () => ({});
      exitTransaction = async () => void order.push('commit');
      end = () => void order.push('provider ends');
    }
    class Parts extends Module {
      @preclose async before() {
        const { status, json } = await site.get('/health/ready');
        order.push(`preclose: ${status} ${json.status}`);
      }
      @interval(60_000) async tick() {
        await releaseRun;
        order.push('interval');
      }
      @on('farewell') async farewell() {
        await new Promise(setImmediate);
        order.push('listener');
      }
      @postclose after() {
        order.push('postclose');
        this.events.emit('farewell');
      }
    }
    const site = await serveOne('GET', () => (entered.open(), release), {
      decorators: [transaction],
      modules: { parts: Parts },
      params: { 'health path': '/health' },
      setup: (app) =>
        new Provider(
          app.on('end', () => order.push('end')),
          'db',
        ),
    });
    const request = site.get('/x');
    await entered;
    const closing = site.app.close();
    await until(() => !site.app.server.listening);
    release.open('done');
    assert.equal((await request).text, 'done');
    releaseRun.open();
    await closing;
    assert.deepEqual(order, [
      'preclose: 503 closing',
      'commit',
      'interval',
      'postclose',
      'listener',
      'end',
      'provider ends',
    ]);
  });

  const places = {
    '@preclose': preclose,
    '@postclose': postclose,
    '@interval': interval(60_000),
    '@on': on('go'),
  };
  for (const [name, decorator] of Object.entries(places)) {
    it(`goes on past a stuck ${name}`, async () => {
      class Stuck extends Module {
        @decorator stuck() {
          return gate();
        }
      }
      const { app, port } = await serve({ modules: { stuck: Stuck }, params: hurried });
      const [logs, ended] = [captureLogs(app, 'warn'), gate()];
      app.on('end', ended.open).resolve(Stuck).events.emit('go');
      await Promise.all([app.close(), ended]);
      assert.equal(await isListening(port), false);
      assert.equal(logs.length, 1);
      assert.match(logs[0].message, /stopped waiting for .*'shutdown timeout'/);
    });
  }

  it('runs the hooks that come after a stuck one', async () => {
    const ran = [];
    class Hooks extends Module {
      @preclose stuck() {
        return gate();
      }
      @preclose failing() {
        throw new Error('no');
      }
      @preclose last() {
        ran.push('last');
      }
    }
    const { app } = await serve({ modules: { hooks: Hooks }, params: hurried });
    const logs = captureLogs(app, 'warn');
    await app.close();
    assert.deepEqual(ran, ['last']);
    assert.match(logs[0].message, /@preclose on Hooks.stuck/);
    assert.match(logs[1].message, /@preclose on Hooks.failing failed/);
  });

  for (const [name, decorator] of Object.entries({
    ...places,
    '@prelisten': prelisten,
    '@postlisten': postlisten,
  })) {
    it(`ends when awaited inside ${name}`, async () => {
      const closed = gate();
      class Closer extends Module {
        @decorator async close() {
          await this.app.close();
          closed.open();
        }
      }
      const app = createApp({ modules: { closer: Closer }, params: hurried });
      await app.start().catch((error) => assert.equal(error.reason, 'RAVEL_CLOSED'));
      app.resolve(Closer).events.emit('go');
      if (name.endsWith('close')) void app.close();
      await closed;
      assert.equal(app.server.listening, false);
    });
  }

  it('ends when awaited inside a handler', async () => {
    const closed = gate();
    const site = await serveOne('GET', () => site.app.close().then(closed.open), { params: hurried });
    assert.equal((await failureOf(() => site.get('/x'))).code, 'ECONNRESET');
    await closed;
  });

  it("logs a failing listener of 'end', and runs the next", async () => {
    const { app } = await serve();
    const [logs, ended] = [captureLogs(app, 'warn'), gate()];
    app.on('end', () => Promise.reject(new Error('pool is broken'))).on('end', ended.open);
    await Promise.all([app.close(), ended]);
    assert.match(logs[0].message, /'end' failed: Error: pool is broken/);
  });

  it('resolves before init(), and after a start that its own parameter failed', async () => {
    await createApp().close();
    process.env.RAVEL_SHUTDOWN_TIMEOUT = 'soon';
    try {
      const app = createApp();
      await assert.rejects(app.start(), /'shutdown timeout'.*whole number/);
      await app.close();
    } finally {
      delete process.env.RAVEL_SHUTDOWN_TIMEOUT;
    }
  });
});
