import assert from 'node:assert/strict';
import { authconfig, Module } from 'ravel';
import { internalsOf } from '../../support/internals';
import { captureLogs } from '../../support/app';
import { needsRedis, startRedis, startSentinel } from '../../support/redis';
import { startReplica } from '../../support/replica';
import { gate, until } from '../../support/wait';
import { behindBalancer, cachedApp, isHit } from './sites';

const counting = (_, run) => ({ run });
const caching = (site) => until(async () => isHit(await site.get('/probe')), 20_000);

describe('the cache on Redis', function () {
  this.timeout(60_000);
  needsRedis();
  let server, params;
  beforeEach(async () => {
    server = await startRedis();
    params = { ...server.params, 'redis keepalive interval': 0 };
  });

  /** Makes invalidations fail while entries can still be read. */
  const allowScripts = (isAllowed) => server.call('acl', 'setuser', 'default', isAllowed ? '+eval' : '-eval');

  it('takes one command for a hit', async () => {
    const { one } = await cachedApp(counting, { params, options: { tags: ['a', 'b'] } });
    await one.get();
    await one.app.kvstore.config('RESETSTAT');
    assert.ok(isHit(await one.get()));
    const calls = (await one.app.kvstore.info('commandstats')).match(/(?<=cmdstat_)(?!config)\S+?calls=\d+/g);
    assert.deepEqual(calls, ['mget:calls=1']);
  });

  it('gives each key the prefix, a version and an expiry, and keeps credentials out of them', async () => {
    const release = gate();
    const { one, runs } = await cachedApp(
      (ctx) => (ctx.params.name === 'slow' ? release : ctx.params.name === 'x' ? 'hi' : undefined),
      { params },
    );
    await one.get('/x?token=secret', { headers: { authorization: 'secret' } });
    await Promise.all([one.get('/missing'), one.post('/other')]);
    const slow = one.get('/slow');
    await until(() => runs() === 3);
    const keys = await server.call('keys', '*');
    assert.deepEqual(
      new Set(keys.map((key) => /^ravel:cache:v1:(\w+):/.exec(key)?.[1])),
      new Set(['entry', 'tag', 'lock', 'index']),
    );
    for (const key of keys) assert.notEqual(await server.call('pttl', key), -1);
    assert.doesNotMatch(keys.join(), /secret/);
    release.open('done');
    await slow;
  });

  for (const [damage, apply] of Object.entries({
    garbage: (redis, key) => redis.set(key, '{"not":"an entry"}'),
    empty: (redis, key) => redis.set(key, ''),
    'cut short': async (redis, key) => redis.set(key, (await redis.getBuffer(key)).subarray(0, -1)),
    'of another type': (redis, key) => redis.multi().del(key).hset(key, 'a', 1).exec(),
    evicted: (redis, key) => redis.del(key),
  })) {
    it(`counts an entry or a tag that is ${damage} as absent`, async () => {
      const { one } = await cachedApp(counting, { params });
      await one.get();
      for (const [n, kind] of ['entry', 'tag'].entries()) {
        for (const key of await server.call('keys', `*:${kind}:*`)) await apply(one.app.kvstore, key);
        assert.deepEqual([(await one.get()).json.run, (await one.get()).json.run], [n + 2, n + 2]);
      }
    });
  }

  for (const [fault, begin, end] of [
    ['killed, and restarted empty', () => server.stop(), () => server.start()],
    ['frozen', () => server.freeze(), () => server.thaw()],
    [
      'out of memory',
      () => server.call('config', 'set', 'maxmemory', 1),
      () => server.call('config', 'set', 'maxmemory', 0),
    ],
  ]) {
    it(`runs handlers uncached, and loses no write, while Redis is ${fault}`, async () => {
      let price = 1;
      const { one, two } = await cachedApp(() => ({ price }), { params, write: () => void price++ });
      await one.get();
      await begin();
      assert.equal((await one.post()).status, 204);
      for (const response of [await one.get(), await two.get(), await one.get()]) {
        assert.deepEqual([response.json.price, isHit(response), !!response.headers.etag], [2, false, true]);
      }
      await end();
      await caching(one);
      await caching(two);
      await until(async () => isHit(await one.get()));
      assert.equal((await two.get()).json.price, 2);
    });
  }

  it("runs the handler for a caller whose session can't be read", async () => {
    @authconfig
    class Users extends Module {
      serializeUser = ({ id }) => id;
      deserializeUser = (id) => ({ id });
    }
    const write = (ctx) => ctx.login({ id: 1 });
    const browser = (await cachedApp(counting, { params, modules: { users: Users }, write })).one.browser();
    await browser.post('/in');
    await browser.get('/x');
    await server.stop();
    assert.equal((await browser.get('/x')).json.run, 2);
  });

  it('answers a miss whose Redis dies under it, and those waiting for it', async () => {
    const release = gate();
    const { one, two, runs } = await cachedApp(() => release, { params });
    const first = one.get();
    await until(runs);
    const waiters = [one.get(), two.get()];
    await server.stop();
    release.open('done');
    for (const { text } of await Promise.all([first, ...waiters])) assert.equal(text, 'done');
  });

  it('retries an invalidation until it gets there, and meanwhile reads its own write', async () => {
    let price = 1;
    const { one, two } = await cachedApp(() => ({ price }), { params, write: () => void price++ });
    await Promise.all([one.get(), one.get('/other')]);
    await allowScripts(false);
    assert.equal((await one.post()).status, 204);
    assert.deepEqual([(await one.get()).json.price, (await two.get()).json.price], [2, 1]);
    assert.ok(isHit(await one.get('/other')));
    await allowScripts(true);
    await until(async () => (await two.get()).json.price === 2);
    await until(async () => isHit(await one.get()));
  });

  it('sends an invalidation to a Redis that comes back with its data', async () => {
    let price = 1;
    const { one, two } = await cachedApp(() => ({ price }), { params, write: () => void price++ });
    await one.get();
    await server.call('save');
    await server.stop();
    await one.post();
    await server.start();
    await caching(one);
    await caching(two);
    assert.equal((await two.get()).json.price, 2);
  });

  it('drops every tagged entry when more invalidations are owed than it keeps', async () => {
    const { one, two } = await cachedApp(counting, { params });
    await one.get();
    await allowScripts(false);
    await internalsOf(one.app).responseCache.cache.invalidate(
      ...Array.from({ length: 10_001 }, (_, n) => `t${n}`),
    );
    await allowScripts(true);
    await until(async () => (await two.get()).json.run === 2);
  });

  it('tries what it owes once more at close(), and logs what is lost', async () => {
    const { one, two } = await cachedApp(counting, { params });
    await one.get();
    await allowScripts(false);
    await Promise.all([one.post('/x'), two.post('/lost')]);
    const logs = captureLogs(two.app, 'error');
    await two.app.close();
    assert.match(logs.at(-1).message, /invalidations unsent \(lost\)/);
    const [tag] = await server.call('keys', '*:tag:x');
    const version = await server.call('get', tag);
    await allowScripts(true);
    await one.app.close();
    assert.notEqual(await server.call('get', tag), version);
  });

  it('waits for a replica that holds the lock past its lease, and takes over when it is killed', async () => {
    const holder = await startReplica(
      `class Api extends Ravel.Routes {
        constructor() { super('/'); }
        read() { report('running'); return new Promise(() => {}); }
      }
      app.routes(Ravel.decorate(Api, [], { read: [Ravel.mapping('GET', 'x'), Ravel.cache] }));`,
      { params },
    );
    const { one, two, runs } = await cachedApp(counting, { params, options: { tags: [] } });
    behindBalancer(holder)
      .get()
      .catch(() => {});
    await until(() => holder.reports.length > 0);
    const waiters = Promise.all([one.get(), two.get(), one.get()]);

    const [lock] = await server.call('keys', '*:lock:*');
    const firstExpiry = Date.now() + (await server.call('pttl', lock));
    await until(() => Date.now() > firstExpiry + 300);
    assert.equal(runs(), 0);
    await holder.stop('SIGKILL');
    assert.deepEqual(
      (await waiters).map(({ json }) => json.run),
      [1, 1, 1],
    );
  });

  it('carries on through a Sentinel failover', async () => {
    const set = await startSentinel();
    let price = 1;
    const { one, two } = await cachedApp(() => ({ price }), {
      params: set.params,
      write: () => void price++,
    });
    await one.get();
    await until(async () => (await set.replica.call('keys', '*:entry:*')).length === 1);
    await set.master.stop();
    assert.equal((await one.post()).status, 204);
    await set.failOver();
    await caching(one);
    await caching(two);
    assert.equal((await two.get()).json.price, 2);
  });
});
