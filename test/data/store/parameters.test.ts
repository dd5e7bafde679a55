import assert from 'node:assert/strict';
import { Module } from 'ravel';
import { internalsOf } from '../../support/internals';
import { captureLogs, createApp, serve } from '../../support/app';
import { needsRedis, startRedis } from '../../support/redis';
import { runNode } from '../../support/run';
import { failureOf } from '../../support/wait';

describe('the redis parameters', () => {
  needsRedis();

  it("take the address, password and database from 'redis url', before 'redis host'", async () => {
    const server = await startRedis({ password: 'p@ss' });
    const params = { 'redis url': `redis://:p%40ss@127.0.0.1:${server.port}/3`, 'redis host': '127.0.0.2' };
    await (await serve({ params })).app.kvstore.set('a', 1);
    assert.match(await server.call('info', 'keyspace'), /db3:keys=1/);
  });

  it("pass 'redis options' to ioredis, and keep 'redis prefix' off the app's keys", async () => {
    const server = await startRedis();
    const params = { ...server.params, 'redis options': { connectionName: 'shop' }, 'redis prefix': 'shop:' };
    const { app } = await serve({ params });
    await app.kvstore.set('a', 1);
    assert.match(await server.call('client', 'list'), /name=shop/);
    assert.deepEqual(await server.call('keys', '*'), ['a']);
    assert.equal(internalsOf(app).store.key('cache', 2, 'x'), 'shop:cache:v2:x');
    assert.equal(internalsOf(app).store.own, app.kvstore);
  });

  it('refuse a bad URL without printing it, and bad options in init()', async () => {
    const error = await failureOf(() => createApp({ params: { 'redis url': 'http://:hunter2@127.0.0.1' } }));
    assert.match(error.message, /redis:\/\/ or rediss:\/\//);
    assert.doesNotMatch(error.message, /hunter2/);
    for (const options of [
      { cluster: [] },
      { cluster: 'one' },
      { sentinels: [{ host: '127.0.0.1', port: 1 }] },
    ]) {
      await assert.rejects(createApp({ params: { 'redis options': options } }).init(), /'redis options'/);
    }
  });

  it('never leave an app on two stores, when they are set late', async () => {
    const early = createApp();
    await early.kvstore.set('a', 1);
    await assert.rejects(early.set('redis host', '127.0.0.1').init(), { reason: 'RAVEL_TOO_LATE' });

    const late = await createApp().init();
    const logs = captureLogs(late, 'warn');
    await late.set('redis host', '127.0.0.1').listen();
    assert.match(logs[0].message, /'redis host' was changed after init/);
    assert.equal(internalsOf(late).store.isShared, false);
  });

  it('open no connection in a dry run', async () => {
    const { params } = await startRedis();
    let clients;
    class Reads extends Module {
      constructor() {
        super();
        clients = [this.kvstore, this.kvstore.clone()];
      }
    }
    const runtime = internalsOf(createApp({ params, modules: { reads: Reads } }));
    runtime.store.subscribe('news', () => {});
    assert.deepEqual((await runtime.lifecycle.dryRun()).wiring, []);
    assert.deepEqual(
      clients.map(({ status }) => status),
      ['wait', 'wait'],
    );
  });

  it('let the process exit after close(), and load no ioredis where the store is not used', async () => {
    const script = `
      const app = new (require('ravel'))().set('port', 0).set('host', '127.0.0.1').set('log level', 'none');
      app.set('keygrip keys', ['k']).start().then(async () => {
        console.log(Object.keys(require.cache).some((file) => /ioredis|lru-cache/.test(file)));
        await app.kvstore.clone().subscribe('news');
        await app.close();
      });`;
    const env = { RAVEL_REDIS_HOST: '127.0.0.1', RAVEL_REDIS_PORT: String((await startRedis()).port) };
    const [alone, shared] = [await runNode(['-e', script]), await runNode(['-e', script], { env })];
    assert.deepEqual([alone.code, alone.stdout, shared.code, shared.stdout], [0, 'false\n', 0, 'true\n']);
  });
});
