import assert from 'node:assert/strict';
import { Routes, mapping, rateLimit } from 'ravel';
import { internalsOf } from '../../support/internals';
import { serve } from '../../support/app';
import { needsRedis, startCluster, startRedis } from '../../support/redis';
import { startReplica } from '../../support/replica';
import { until } from '../../support/wait';

class Pages extends Routes {
  constructor() {
    super('/');
  }
  @rateLimit({ limit: 2, per: 600, key: (ctx) => ctx.query.key }) @mapping('GET', 'x') limited() {
    return 'ok';
  }
  @rateLimit({ limit: 1, per: 0.3 }) @mapping('GET', 'brief') brief() {
    return 'ok';
  }
  @mapping('GET', 'free') free() {
    return 'ok';
  }
}

const statusOf = async (site, path = '/x') => (await site.get(path)).status;
const threeStatuses = async (site) => [await statusOf(site), await statusOf(site), await statusOf(site)];

describe('@rateLimit with Redis', () => {
  needsRedis();

  it('admits exactly the limit from requests that race to two processes', async () => {
    const { params } = await startRedis();
    const source = `
      class One extends Ravel.Routes { constructor() { super('/'); } x() { return 'ok'; } }
      app.routes(Ravel.decorate(One, [], { x: [Ravel.mapping('GET', 'x'), Ravel.rateLimit({ limit: 7, per: 600 })] }));`;
    const replicas = await Promise.all([1, 2].map(() => startReplica(source, { params })));
    const statuses = await Promise.all(Array.from({ length: 30 }, (_, n) => statusOf(replicas[n % 2])));
    assert.deepEqual(statuses.sort(), [...Array(7).fill(200), ...Array(23).fill(429)]);
  });

  it('counts on a Cluster, whichever node has the key', async () => {
    const { params, nodes } = await startCluster();
    const sites = [await serve({ routes: [Pages], params }), await serve({ routes: [Pages], params })];
    for (let key = 0; key < 20; key++) {
      const statuses = [];
      for (const n of [0, 1, 0]) statuses.push(await statusOf(sites[n], `/x?key=${key}`));
      assert.deepEqual(statuses, [200, 200, 429]);
    }
    for (const node of nodes) assert.ok((await node.call('dbsize')) > 0);
  });

  it('stores a prefixed, versioned, expiring entry that does not show the key', async () => {
    const redis = await startRedis();
    const site = await serve({ routes: [Pages], params: { ...redis.params, 'redis prefix': 'shop:' } });
    await site.get('/x?key=secret');
    const [key, ...others] = await redis.call('keys', '*');
    assert.match(key, /^shop:limit:v1:600:[\w-]{43}$/);
    assert.deepEqual(others, []);
    assert.ok((await redis.call('ttl', key)) > 570);
  });

  it('takes an entry that it cannot read for none', async () => {
    const redis = await startRedis();
    const site = await serve({ routes: [Pages], params: redis.params });
    await site.get('/x');
    const [key] = await redis.call('keys', '*');
    for (const [command, value, expires] of [
      ['set', 'nonsense', true],
      ['lpush', '1', true],
      ['set', '99', false],
      ['set', '-99', true],
    ]) {
      await redis.call('del', key);
      await redis.call(command, key, value);
      if (expires) await redis.call('expire', key, 600);
      assert.deepEqual(await threeStatuses(site), [200, 200, 429]);
    }
  });

  it('keeps a window shorter than a second', async () => {
    const redis = await startRedis();
    const site = await serve({ routes: [Pages], params: redis.params });
    await until(async () => (await statusOf(site, '/brief')) === 429);
    for (const key of await redis.call('keys', '*')) assert.ok((await redis.call('pttl', key)) <= 300);
    await until(async () => (await statusOf(site, '/brief')) === 200);
  });

  const faults = {
    killed: [(redis) => redis.stop(), (redis) => redis.start()],
    frozen: [(redis) => redis.freeze(), (redis) => redis.thaw()],
    'out of memory': [1, 0].map((bytes) => (redis) => redis.call('config', 'set', 'maxmemory', bytes)),
  };
  for (const [fault, [fail, mend]] of Object.entries(faults)) {
    it(`answers 503 with Redis ${fault}, on limited routes alone, and recovers`, async () => {
      const redis = await startRedis();
      const site = await serve({ routes: [Pages], params: redis.params });
      await fail(redis);
      assert.deepEqual([await statusOf(site, '/x?key=during'), await statusOf(site, '/free')], [503, 200]);
      await mend(redis);
      await until(async () => (await statusOf(site, '/x?key=probe')) !== 503);
      assert.deepEqual(await threeStatuses(site), [200, 200, 429]);
    });
  }

  it('refunds a use, and never gives more than the limit, as in process', async () => {
    for (const params of [(await startRedis()).params, {}]) {
      const limiter = internalsOf((await serve({ params })).app).rateLimits.limiter({
        name: 'a',
        limit: 2,
        per: 600,
      });
      for (const step of ['refund', 'consume', 'refund', 'refund', 'consume', 'consume', 'refund', 'consume'])
        await limiter[step]('ann');
      await assert.rejects(limiter.consume('ann'), { status: 429 });
    }
  });
});
