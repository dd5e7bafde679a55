import assert from 'node:assert/strict';
import Ravel, { authconfig, authenticated, inject, mapping, postinit, prelisten, Routes, token } from 'ravel';
import { testApp } from 'ravel/testing';
import { createApp } from '../../support/app';
import { project } from '../../support/folder';
import { compile, runNode } from '../../support/run';
import { isListening } from '../../support/wait';

@authconfig
class Users {
  serializeUser({ id }) {
    return id;
  }
  deserializeUser(id) {
    return { id, name: `user ${id}` };
  }
}

class Account extends Routes {
  constructor() {
    super('/');
  }
  @authenticated
  @mapping('ALL', 'me')
  me(ctx) {
    return ctx.state.user;
  }
  @mapping('POST', 'out')
  async out(ctx) {
    await ctx.logout();
  }
}

describe('testApp', () => {
  it('runs the app on a free loopback port until its block ends', async () => {
    const app = createApp({ params: { port: 1, host: '0.0.0.0' } });
    const listeners = process.listenerCount('SIGTERM');
    let port;
    {
      await using t = await testApp(app);
      port = app.server.address().port;
      assert.deepEqual([t.url, app.server.address().address], [`http://127.0.0.1:${port}`, '127.0.0.1']);
      assert.deepEqual([(await t.fetch('/')).status, process.listenerCount('SIGTERM')], [404, listeners]);
    }
    assert.equal(await isListening(port), false);
  });

  it('takes an app that is initialised, or that sets its port in a hook', async () => {
    class Settings extends Ravel.Module {
      @postinit
      choose() {
        this.app.set('port', 1).set('host', '0.0.0.0');
      }
    }
    for (const app of [await createApp().init(), createApp({ modules: { settings: Settings } })]) {
      await testApp(app);
      assert.equal(app.server.address().address, '127.0.0.1');
      assert.notEqual(app.server.address().port, 1);
    }
  });

  it('prints nothing, needs no keys even in production, and lets the process end', async () => {
    const root = project({
      'main.js': `
        const { testApp } = require('ravel/testing');
        const app = new (require('ravel'))().set('log level', 'trace').set('request log', true);
        testApp(app).then(async (t) => {
          process.exitCode = (await t.fetch('/')).status === 404 ? 0 : 1;
          await t.close();
          await t.close();
        });`,
    });
    const { code, stdout, stderr } = await runNode(['main.js'], {
      cwd: root,
      env: { NODE_ENV: 'production' },
    });
    assert.deepEqual([code, stdout, stderr], [0, '', '']);
  });

  it('overrides by class, name and token', async () => {
    class Mailer {
      constructor() {
        throw new Error('The real one was constructed.');
      }
    }
    const CLOCK = token('clock');
    @inject(Mailer, 'stock', CLOCK)
    class Orders {
      constructor(...given) {
        this.given = given;
      }
    }
    const app = createApp({ modules: { mailer: Mailer, orders: Orders } })
      .provide('stock', 0)
      .provide(CLOCK, 0);
    const t = await testApp(app, {
      overrides: new Map([
        [Mailer, 1],
        ['stock', 2],
        [CLOCK, 3],
      ]),
    });
    assert.deepEqual([t.resolve(Orders).given, t.resolve('mailer')], [[1, 2, 3], 1]);
  });

  it('signs in through a real session, which can change hands and end', async () => {
    const t = await testApp(
      createApp({ modules: { users: Users }, routes: [Account], params: { 'keygrip keys': undefined } }),
    );
    assert.equal((await t.fetch('/me')).status, 401);
    for (const id of [7, 0]) {
      await t.signIn({ id });
      assert.deepEqual(await (await t.fetch('/me', { method: 'PUT' })).json(), { id, name: `user ${id}` });
    }
    await t.fetch('/out', { method: 'POST' });
    assert.equal((await t.fetch('/me')).status, 401);
  });

  it('says what signIn lacks', async () => {
    const t = await testApp(createApp());
    await assert.rejects(t.signIn({ id: 1 }), { reason: 'RAVEL_AUTHCONFIG_MISSING' });
    await assert.rejects(t.signIn(undefined), /takes a user/);
  });

  it('rejects with what stopped the start', async () => {
    class Broken {
      @prelisten
      start() {
        throw new Error('No luck.');
      }
    }
    await assert.rejects(testApp(createApp({ modules: { broken: Broken } })), /No luck/);
  });

  it('refuses wrong arguments, and an app that has run', async () => {
    await assert.rejects(testApp(createApp), /takes the Ravel app/);
    for (const options of [
      { override: [] },
      { overrides: { a: 1 } },
      { overrides: ['a', 1] },
      { rollback: 'yes' },
      true,
    ]) {
      await assert.rejects(testApp(createApp(), options), /options of testApp\(\) look like/);
    }
    const app = createApp();
    const t = await testApp(app);
    await assert.rejects(testApp(app), /Make a new one/);
    await t.close();
    await assert.rejects(testApp(app), /Make a new one/);
  });

  it('has types that compile with no extra lib', async function () {
    this.timeout(120_000);
    const main = `
      import Ravel, { Module } from 'ravel';
      import { testApp, type TestApp } from 'ravel/testing';
      class Mailer extends Module { send(): number { return 1; } }
      await using t: TestApp = await testApp(new Ravel(), { overrides: [[Mailer, {}], ['stock', 1]], rollback: true });
      await t.signIn({ id: 7 });
      const response: Response = await t.fetch('/', { method: 'POST', json: { n: t.resolve(Mailer).send() } });
      export const paths: string[] = [response.url, ...Object.keys(new Ravel().openapi().paths)];`;
    const { code, stdout } = await compile({ 'main.mts': main }, { version: 7, options: { noEmit: true } });
    assert.equal(code, 0, stdout);
  });
});
