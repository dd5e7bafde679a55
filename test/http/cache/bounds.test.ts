import assert from 'node:assert/strict';
import { before } from 'ravel';
import { needsRedis, startRedis } from '../../support/redis';
import { gate, until } from '../../support/wait';
import { cachedApp, describeStores, isHit } from './sites';

const text = (length) => 'x'.repeat(length);

describeStores("'cache max size'", (cachedApp) => {
  it('drops the oldest responses, and stores none that is larger', async () => {
    const { one, two } = await cachedApp((ctx) => text(ctx.params.name === 'huge' ? 120_000 : 20_000), {
      params: { 'cache max size': '100kb' },
    });
    for (let n = 0; n < 8; n++) await (n % 2 ? one : two).get(`/${n}`);
    await one.get('/huge');
    const hits = [];
    for (const name of ['huge', 7, 6, 5, 4, 2, 0]) hits.push(isHit(await two.get(`/${name}`)));
    assert.deepEqual(hits, [false, true, true, true, true, false, false]);
  });
});

describe('the cache in a Redis with maxmemory', () => {
  needsRedis();

  for (const policy of ['allkeys-lru', 'volatile-ttl', 'noeviction']) {
    it(`leaves room for other keys under ${policy}`, async () => {
      const redis = await startRedis({ config: ['maxmemory 8mb', `maxmemory-policy ${policy}`] });
      const { one, two } = await cachedApp(() => text(100_000), { params: redis.params });
      await redis.call('set', 'session', 'kept', 'EX', 600);
      for (let n = 0; n < 120; n += 4)
        await Promise.all([one, two, one, two].map((site, at) => site.get(`/${n + at}`)));
      assert.equal(await redis.call('set', 'another', 'fits'), 'OK');
      assert.equal(await redis.call('get', 'session'), 'kept');
      assert.match(await redis.call('info', 'stats'), /evicted_keys:0\r/);
      assert.ok(isHit(await one.get('/119')));
    });
  }

  it('bounds the keys of tags whose responses were never stored', async () => {
    const redis = await startRedis();
    const params = { ...redis.params, 'cache max size': '5kb' };
    const { one } = await cachedApp((ctx) => ctx.throw(404), { params });
    for (let n = 0; n < 40; n++) await one.get(`/${n}`);
    assert.ok((await redis.call('keys', '*:tag:*')).length <= 12);
  });

  it('drops expired responses from its count before it evicts a live one', async () => {
    const redis = await startRedis();
    const params = { ...redis.params, 'cache max size': '50kb' };
    const lasting = await cachedApp(() => text(20_000), { params, options: { tags: [] } });
    const brief = await cachedApp(() => text(20_000), { params, options: { tags: [], expire: 0.02 } });
    await lasting.one.get('/kept');
    for (const name of ['a', 'b', 'c']) {
      await brief.one.get(`/${name}`);
      await until(async () => (await redis.call('keys', '*:entry:*')).length === 1);
    }
    assert.ok(isHit(await lasting.one.get('/kept')));
  });

  it('carries on when a part of its index is lost or damaged', async () => {
    const redis = await startRedis();
    const { one } = await cachedApp(() => 'hi', { params: redis.params });
    await one.get();
    const keys = await redis.call('keys', '*:index:*');
    assert.equal(keys.length, 3);
    for (const [n, key] of keys.entries()) {
      await (n === 0 ? redis.call('del', key) : redis.call('set', key, 'garbage'));
      assert.deepEqual([isHit(await one.get(`/${n}`)), isHit(await one.get(`/${n}`))], [false, true]);
    }
  });

  it('stores no read that began before an invalidation which Redis has evicted', async () => {
    const redis = await startRedis({ config: ['maxmemory-policy volatile-ttl'] });
    let price = 1;
    const [reading, release] = [gate(), gate()];
    const load = async (ctx, next) => {
      ctx.state.price = price;
      await (reading.open(), release);
      return next();
    };
    const { one, two } = await cachedApp((ctx) => ({ price: ctx.state.price }), {
      params: redis.params,
      onRead: [before(load)],
      write: () => void price++,
    });
    const slow = one.get();
    await reading;
    await two.post();
    await redis.call('config', 'set', 'maxmemory', 1);
    await until(async () => (await redis.call('dbsize')) === 0);
    await redis.call('config', 'set', 'maxmemory', 0);
    release.open();
    assert.deepEqual([(await slow).json.price, (await two.get()).json.price], [1, 2]);
    await until(async () => isHit(await two.get()));
  });
});
