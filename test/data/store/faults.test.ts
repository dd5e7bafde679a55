import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Module, postinit } from 'ravel';
import { internalsOf } from '../../support/internals';
import { captureLogs, createApp, serve, serveOne } from '../../support/app';
import { needsRedis, startCluster, startRedis, startSentinel } from '../../support/redis';
import { failureOf, freePort, until } from '../../support/wait';

/** GET /x?key=k counts in the store. Without a key it leaves the store alone. */
async function counter(params) {
  const site = await serveOne(
    'GET',
    async function (ctx) {
      return { count: ctx.query.key && (await this.kvstore.incr(ctx.query.key)) };
    },
    { params },
  );
  const count = (key = 'n') => site.get(`/x?key=${key}`);
  const recovered = (key = 'probe') => until(async () => (await count(key)).status === 200, 20_000);
  return { ...site, count, recovered };
}

/** Subscribes to a channel. The result waits until what is published is heard. */
async function broadcasts(app) {
  const { store } = internalsOf(app);
  let heard;
  store.subscribe('news', (message) => (heard = message));
  await store.subscribed();
  return (message) =>
    until(async () => {
      await store.own.publish('news', message).catch(() => {});
      return heard === message;
    }, 20_000);
}

describe('Redis', function () {
  this.timeout(60_000);
  needsRedis();

  describe('at the start', () => {
    it('is waited for, by listen() and by @postinit', async () => {
      const server = await startRedis();
      await server.stop();
      class Early extends Module {
        @postinit async write() {
          const failed = once(this.kvstore, 'error');
          const written = this.kvstore.set('early', 1);
          await failed;
          await server.start();
          await written;
        }
      }
      const params = { ...server.params, 'redis max retries': 1000 };
      const { app } = await serve({ params, modules: { early: Early } });
      assert.equal(await app.kvstore.get('early'), '1');
    });

    it("is given up on after 'redis max retries', with its address", async () => {
      const port = await freePort();
      const app = createApp({
        params: { 'redis host': '127.0.0.1', 'redis port': port, 'redis max retries': 2 },
      });
      const error = await failureOf(() => app.start());
      assert.equal(error.reason, 'RAVEL_REDIS_UNAVAILABLE');
      assert.match(
        error.message,
        new RegExp(`127.0.0.1:${port} could not be reached in 3 attempts.*ECONNREFUSED`),
      );
      await until(() => app.kvstore.status === 'end');
    });

    for (const [kind, options] of Object.entries({
      Sentinel: (node) => ({ name: 'main', sentinels: [node] }),
      Cluster: (node) => ({ cluster: [node] }),
    })) {
      it(`is given up on as a ${kind} too`, async () => {
        const node = { host: '127.0.0.1', port: await freePort() };
        const app = createApp({ params: { 'redis options': options(node), 'redis max retries': 1 } });
        await assert.rejects(app.start(), { reason: 'RAVEL_REDIS_UNAVAILABLE', message: new RegExp(kind) });
      });
    }

    it("is given up on when the app's own retry strategy says so", async () => {
      const options = { host: '127.0.0.1', port: await freePort(), retryStrategy: () => null };
      await assert.rejects(serve({ params: { 'redis options': options } }), {
        reason: 'RAVEL_REDIS_UNAVAILABLE',
      });
    });

    it('fails a @postinit that needs it, once it is given up on', async () => {
      class Early extends Module {
        @postinit subscribe() {
          return this.kvstore.clone().subscribe('news');
        }
      }
      const params = { 'redis host': '127.0.0.1', 'redis port': await freePort(), 'redis max retries': 1 };
      await assert.rejects(createApp({ params, modules: { early: Early } }).init(), /could not be reached/);
    });

    it('is given up on when it accepts a connection and says nothing', async () => {
      const server = await startRedis();
      server.freeze();
      await assert.rejects(serve({ params: { ...server.params, 'redis max retries': 0 } }), /sent no reply/);
    });

    it('is no longer waited for once the app closes', async () => {
      const params = { 'redis host': '127.0.0.1', 'redis port': await freePort(), 'redis max retries': 1e6 };
      const app = await createApp({ params }).init();
      const listening = failureOf(() => app.listen());
      await once(app.kvstore, 'error');
      await app.close();
      assert.equal((await listening).reason, 'RAVEL_CLOSED');
    });

    it('refuses a wrong or missing password at once, and neither password is printed', async () => {
      const { params } = await startRedis({ password: 'right-secret' });
      for (const password of ['wrong-secret', undefined]) {
        const app = createApp({
          params: { ...params, 'redis password': password, 'redis max retries': 1e6 },
        });
        const logs = captureLogs(app);
        const error = await failureOf(() => app.start());
        app.log.error('Start failed:', error);
        assert.match(error.message, /refused the password.*'redis password'/);
        assert.doesNotMatch(JSON.stringify(logs), /-secret/);
        process.stdout.write.restore();
      }
    });
  });

  describe('while serving', () => {
    it('killed, gives 503 to what needs it, and replays nothing once restarted empty', async () => {
      const server = await startRedis();
      const site = await counter({ ...server.params, 'redis max retries': 0 });
      const [logs, hear] = [captureLogs(site.app), await broadcasts(site.app)];
      const [probe] = internalsOf(site.app).store.probes();
      await site.count();
      await server.stop();

      const refused = await Promise.all([site.count(), site.count(), site.get('/x')]);
      assert.deepEqual(
        refused.map(({ status }) => status),
        [503, 503, 200],
      );
      assert.doesNotMatch(refused[0].text, /127\.0|ECONN/);
      await assert.rejects(probe.check(), { status: 503 });
      await assert.rejects(site.app.kvstore.multi().incr('n').exec(), { status: 503 });
      assert.equal((await new Promise((resolve) => site.app.kvstore.incr('n', resolve))).status, 503);

      await server.start();
      await site.recovered();
      assert.equal((await site.count()).json.count, 1);
      await probe.check();
      await hear('back');
      const said = logs
        .map(({ message }) => /^Redis at \S+ is (unavailable|answering)/.exec(message)?.[1])
        .filter(Boolean);
      assert.deepEqual(said, ['unavailable', 'answering']);
    });

    it('down, gets a subscription that was made meanwhile once it is back', async () => {
      const server = await startRedis();
      const { app } = await serve({ params: server.params });
      await server.stop();
      const hear = await broadcasts(app);
      assert.equal(await app.kvstore.clone().quit(), 'OK');
      await server.start();
      await hear('back');
    });

    it('frozen, gives 503, and is sent nothing more until it thaws', async () => {
      const server = await startRedis();
      const site = await counter(server.params);
      const hear = await broadcasts(site.app);
      server.freeze();
      assert.equal((await site.count('first')).status, 503);
      assert.deepEqual([(await site.count()).status, (await site.get('/x')).status], [503, 200]);
      server.thaw();
      await site.recovered();
      assert.equal((await site.count()).json.count, 1);
      await hear('back');
    });

    it('frozen, is noticed by an idle app, and does not hold up close()', async () => {
      const server = await startRedis();
      const { app } = await serve({ params: { ...server.params, 'redis keepalive interval': 100 } });
      server.freeze();
      await until(() => app.kvstore.status !== 'ready');
      await app.close();
      await until(() => app.kvstore.status === 'end');
    });

    it('frozen, fails a command that is waiting for the first connection', async () => {
      const server = await startRedis();
      server.freeze();
      const app = await createApp({ params: server.params }).init();
      await assert.rejects(app.kvstore.incr('n'), { status: 503 });
      server.thaw();
      await until(() => app.kvstore.status === 'ready');
      assert.equal(await app.kvstore.get('n'), null);
    });

    it('is not taken for frozen after a blocked event loop, or under a blocking command', async () => {
      const { app } = await serve({ params: (await startRedis()).params });
      const [worker, { store }] = [app.kvstore.clone(), internalsOf(app)];
      const blocked = worker.blpop('jobs', 2);
      const reply = store.run((client) => client.incr('n'));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1800);
      assert.deepEqual([await reply, await blocked], [1, null]);
    });

    it("fails the framework's operation that is stuck behind the app's blocking command", async () => {
      const { app } = await serve({ params: (await startRedis()).params });
      app.kvstore.blpop('jobs', 0).catch(() => {});
      await assert.rejects(
        internalsOf(app).store.run((client) => client.ping()),
        { status: 503 },
      );
    });

    it('loses no command to a connection that was dropped while idle', async () => {
      const server = await startRedis();
      const { app } = await serve({ params: server.params });
      const next = new Promise((resolve) => app.kvstore.once('close', () => resolve(app.kvstore.incr('n'))));
      await server.call('client', 'kill', 'type', 'normal');
      assert.equal(await next, 1);
    });

    it('gives 503 while it refuses the password', async () => {
      const server = await startRedis({ password: 'first' });
      const site = await counter(server.params);
      await server.call('config', 'set', 'requirepass', 'second');
      server.password = 'second';
      await server.call('client', 'kill', 'type', 'normal');
      await until(async () => (await site.count('probe')).status === 503);
      assert.equal((await site.count()).status, 503);
      await server.call('config', 'set', 'requirepass', 'first');
      await site.recovered();
      assert.equal((await site.count()).json.count, 1);
    });

    it('out of memory, gives 503 to writes and still reads', async () => {
      const server = await startRedis();
      const site = await counter(server.params);
      const { kvstore } = site.app;
      await site.count();
      await server.call('config', 'set', 'maxmemory', 1);
      assert.deepEqual([(await site.count()).status, await kvstore.get('n')], [503, '1']);
      await assert.rejects(kvstore.eval("return redis.call('INCR', 'n')", 0), { status: 503 });
      await assert.rejects(kvstore.multi().incr('n').exec(), { status: 503 });
      await server.call('config', 'set', 'maxmemory', 0);
      assert.equal((await site.count()).json.count, 2);
    });

    it('gets the writes that were under way at close()', async () => {
      const server = await startRedis();
      const app = await createApp({ params: server.params }).init();
      const written = app.kvstore.set('last', 'word');
      await app.close();
      assert.deepEqual([await written, await server.call('get', 'last')], ['OK', 'word']);
    });
  });

  it('is followed through a Sentinel failover', async () => {
    const set = await startSentinel();
    const site = await counter(set.params);
    const hear = await broadcasts(site.app);
    await site.count();
    await until(async () => (await set.replica.call('get', 'n')) === '1');
    await set.failOver();
    await site.recovered();
    assert.equal((await site.count()).json.count, 2);
    assert.equal(await set.replica.call('get', 'n'), '2');
    await hear('promoted');
  });

  it('as a Cluster, has its broadcasts heard through another node when theirs freezes', async () => {
    const { nodes, params } = await startCluster();
    const hear = await broadcasts((await serve({ params })).app);
    const counts = await Promise.all(nodes.map((node) => node.call('pubsub', 'numsub', 'news')));
    nodes[counts.findIndex(([, count]) => count === 1)].freeze();
    await hear('moved');
  });

  it('as a Cluster, fails only the keys of a lost node, and recovers from losing all', async () => {
    const { nodes, params, formed } = await startCluster();
    // One key for each node, in order.
    const keys = ['b', 'c', 'a'];
    const site = await counter(params);
    const hear = await broadcasts(site.app);
    const statuses = () => Promise.all(keys.map(async (key) => (await site.count(key)).status));
    assert.deepEqual(await statuses(), [200, 200, 200]);

    nodes[0].freeze();
    assert.deepEqual(await statuses(), [503, 200, 200]);

    nodes[0].thaw();
    await site.recovered('{b}probe');

    await nodes[1].stop();
    assert.deepEqual(await statuses(), [200, 503, 200]);
    await hear('one killed');

    await Promise.all(nodes.map((node) => node.stop()));
    assert.deepEqual(await statuses(), [503, 503, 503]);
    for (const node of nodes) await node.start();
    await formed();
    for (const key of keys) await site.recovered(`{${key}}probe`);
    for (const key of keys) assert.equal((await site.count(key)).json.count, 1);
    await hear('restarted');
  });
});
