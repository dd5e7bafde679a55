import assert from 'node:assert/strict';
import { Module, Routes, koaconfig, mapping } from 'ravel';
import sinon from 'sinon';
import { internalsOf } from '../support/internals';
import { captureLogs, createApp, serve } from '../support/app';
import { needsRedis, startRedis } from '../support/redis';
import { gate, until } from '../support/wait';

const params = { 'health path': '/health' };

async function probed(checks) {
  const site = await serve({ params });
  internalsOf(site.app).features.add({
    probes: () => Object.entries(checks).map(([name, check]) => ({ name, check })),
  });
  return site;
}

describe('health endpoints', () => {
  it('are off by default', async () => {
    assert.equal((await (await serve()).get('/health/live')).status, 404);
  });

  it("answer ahead of the app's middleware, uncached", async () => {
    class Gatekeeper extends Module {
      @koaconfig refuseAll(koa) {
        koa.use((ctx) => ctx.throw(403));
      }
    }
    const site = await serve({ modules: { gatekeeper: Gatekeeper }, params });
    for (const path of ['/health/live', '/health/ready', '/Health/Live/', '/health/ready?from=probe']) {
      const { status, json, headers } = await site.get(path);
      assert.deepEqual([status, json, headers['cache-control']], [200, { status: 'ok' }, 'no-store']);
    }
    assert.equal((await site.head('/health/ready')).status, 200);
    const { status, headers } = await site.post('/health/live');
    assert.deepEqual([status, headers.allow], [405, 'GET, HEAD']);
    for (const path of ['/health', '/health/lively', '/x/health/live'])
      assert.equal((await site.get(path)).status, 403);
  });

  it('take their path literally', async () => {
    assert.equal((await (await serve({ params: { 'health path': '/' } })).get('/live')).status, 200);
    const site = await serve({ params: { 'health path': '/.well(/' } });
    assert.deepEqual(
      [(await site.get('/.well(/live')).status, (await site.get('/xwell(/live')).status],
      [200, 404],
    );
  });

  it('refuse to hide a route', async () => {
    class Own extends Routes {
      constructor() {
        super('/health');
      }
      @mapping('GET', 'ready') ready() {}
    }
    await assert.rejects(
      createApp({ routes: [Own], params }).init(),
      /Own.ready maps \/health\/ready.*'health path'/,
    );
  });

  it('name what is down or silent, and keep the cause for the log', async () => {
    const broken = sinon.stub().rejects(new Error('no route to db.internal'));
    const silent = sinon.stub().returns(gate());
    const site = await probed({ broken, well: async () => {}, silent });
    const logs = captureLogs(site.app, 'info');
    const { status, json } = await site.get('/health/ready');
    assert.deepEqual([status, json], [503, { status: 'down', down: ['broken', 'silent'] }]);
    silent.resolves();
    assert.deepEqual((await site.get('/health/ready')).json.down, ['broken']);
    assert.deepEqual(
      logs.map(({ message }) => message),
      [
        'Readiness: broken is down: no route to db.internal',
        'Readiness: silent is down: no answer in 1500 ms',
        'Readiness: silent is up again.',
      ],
    );
  });

  it('ask once for requests that come together', async () => {
    const release = gate();
    const check = sinon.stub().returns(release);
    const site = await probed({ check });
    let arrived = 0;
    site.app.server.on('request', () => ++arrived === 5 && release.open());
    await Promise.all([1, 2, 3, 4, 5].map(() => site.get('/health/ready')));
    assert.equal(check.callCount, 1);
  });

  describe('with Redis', () => {
    needsRedis();

    for (const [fault, [fail, mend]] of Object.entries({
      killed: ['stop', 'start'],
      frozen: ['freeze', 'thaw'],
    })) {
      it(`are live but not ready while it is ${fault}`, async () => {
        const redis = await startRedis();
        const site = await serve({ params: { ...params, ...redis.params } });
        assert.equal((await site.get('/health/ready')).status, 200);
        await redis[fail]();
        assert.deepEqual((await site.get('/health/ready')).json, { status: 'down', down: ['redis'] });
        assert.equal((await site.get('/health/live', { headers: { cookie: 'koa.sid=abc' } })).status, 200);
        await redis[mend]();
        await until(async () => (await site.get('/health/ready')).status === 200);
      });
    }
  });
});
