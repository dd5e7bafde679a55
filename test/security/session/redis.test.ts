import assert from 'node:assert/strict';
import { cache, transaction } from 'ravel';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import sinon from 'sinon';
import { captureLogs } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { needsRedis, startCluster, startRedis } from '../../support/redis';
import { copyOf, serveAccounts } from '../../support/sign-in';
import { gate, until } from '../../support/wait';

const statusesOf = (browser, ...paths) =>
  Promise.all(paths.map(async (path) => (await browser.get(path)).status));
const onlyKey = async (redis) => (await redis.call('keys', '*'))[0];

/** How often each command that reads or writes a key was sent during the work. */
async function commandsDuring(redis, work) {
  await redis.call('config', 'resetstat');
  await work();
  const counts = (await redis.call('info', 'commandstats')).matchAll(/cmdstat_(\w+):calls=(\d+)/g);
  const ours = [...counts].filter(([, name]) => !['ping', 'info', 'hello'].includes(name));
  return Object.fromEntries(ours.map(([, name, calls]) => [name, Number(calls)]));
}

/** A route that waits, once it has its session, until the test lets it go on to `then`. */
function slowRoute(then) {
  const [arrived, released] = [gate(), gate()];
  async function handler(ctx) {
    arrived.open();
    await released;
    await then(ctx);
    return 'slow';
  }
  return { arrived, released, table: { 'GET slow': handler } };
}

describe('sessions in Redis', () => {
  needsRedis();

  it('have the prefix, a version and an expiry, and no key or value holds the id', async () => {
    const redis = await startRedis();
    const params = { ...redis.params, 'redis prefix': 'shop:', 'session max age': 60_000 };
    const ann = await (await serveAccounts({ params })).signIn('ann');
    const key = await onlyKey(redis);
    assert.match(key, /^shop:session:v1:/);
    const left = await redis.call('pttl', key);
    assert.ok(left > 0 && left <= 60_000, String(left));
    assert.ok(!(key + (await redis.call('get', key))).includes(ann.jar.get('koa.sid')));
  });

  it('cost a stranger nothing, and a signed-in read one command', async () => {
    const redis = await startRedis();
    const site = await serveAccounts({ params: redis.params });
    const ann = await site.signIn('ann');
    assert.deepEqual(
      await commandsDuring(redis, () => statusesOf(site, '/plain', '/me', '/page', '/session')),
      {},
    );
    assert.deepEqual(await commandsDuring(redis, () => statusesOf(ann, '/me', '/session')), { get: 2 });
  });

  it('count an entry that cannot be read as absent', async () => {
    const redis = await startRedis();
    const ann = await (await serveAccounts({ params: redis.params })).signIn('ann');
    const key = await onlyKey(redis);
    const entry = JSON.parse(await redis.call('get', key));
    const changes = [
      { v: 2 },
      { data: null },
      { data: [] },
      { data: '{}' },
      { renewAt: 'soon' },
      { maxAge: 'long' },
    ];
    for (const text of [
      '',
      '{',
      'null',
      '7',
      ...changes.map((change) => JSON.stringify({ ...entry, ...change })),
    ]) {
      await redis.call('set', key, text);
      assert.deepEqual(await statusesOf(ann, '/me', '/session'), [401, 200], text);
    }
    await redis.call('del', key);
    await redis.call('rpush', key, 'a list');
    assert.deepEqual(await statusesOf(ann, '/me', '/session'), [401, 200]);
  });

  it('are shared by replicas on a Cluster', async function () {
    this.timeout(60_000);
    const { params } = await startCluster();
    const [one, two] = [await serveAccounts({ params }), await serveAccounts({ params })];
    for (let round = 0; round < 6; round++) {
      const browser = one.browser();
      await browser.post('/session', { json: { round } });
      const there = copyOf(await one.signIn('ann', browser), two);
      assert.equal((await there.get('/session')).json.round, round);
      await there.post('/leave');
      assert.equal((await browser.get('/me')).status, 401);
    }
  });

  for (const [what, then] of Object.entries({
    'changes it': (ctx) => (ctx.session.late = true),
    'replaces it': (ctx) => (ctx.session = { ...ctx.session.toJSON(), late: true }),
    'saves it': (ctx) => ctx.session.save(),
    'regenerates it': (ctx) => ctx.session.regenerate(),
    'signs its user in again': (ctx) => ctx.login(ctx.state.user),
  })) {
    it(`stay ended when a slower request on another replica ${what}`, async () => {
      const [redis, { arrived, released, table }] = [await startRedis(), slowRoute(then)];
      const [one, two] = [
        await serveAccounts({ params: redis.params }),
        await serveAccounts({ params: redis.params, table }),
      ];
      const ann = await one.signIn('ann');
      const slow = copyOf(ann, two).get('/slow');
      await arrived;
      await ann.post('/leave');
      released.open();
      assert.equal((await slow).headers['set-cookie'], undefined);
      assert.equal(await redis.call('dbsize'), 0);
    });
  }

  it("are renewed by a slow request without losing another's change", async () => {
    const [redis, { arrived, released, table }] = [await startRedis(), slowRoute(() => {})];
    const site = await serveAccounts({ params: redis.params, table });
    const ann = await site.signIn('ann');
    const clock = sinon.useFakeTimers({ now: Date.now() + 2 * 86_400_000, toFake: ['Date'] });
    afterTest(() => clock.restore());
    const slow = ann.get('/slow');
    await arrived;
    await ann.post('/session', { json: { theme: 'dark' } });
    released.open();
    assert.ok((await slow).headers['set-cookie']);
    assert.equal((await ann.get('/session')).json.theme, 'dark');
  });

  for (const [fault, mend] of [
    ['stop', 'start'],
    ['freeze', 'thaw'],
  ]) {
    it(`give 503 after a ${fault} to what needs them, and to nothing else`, async () => {
      const redis = await startRedis();
      const site = await serveAccounts({
        params: redis.params,
        table: { 'GET cached': [cache, () => 'cached'] },
      });
      const ann = await site.signIn('ann');
      await redis[fault]();
      const [reads, ...writes] = await Promise.all([
        statusesOf(ann, '/me', '/page', '/status', '/session', '/plain', '/cached'),
        site.post('/session', { json: { a: 1 } }),
        site.post('/enter', { json: { username: 'bob', password: 'secret-pw' } }),
        ann.post('/enter', { json: { username: 'bob', password: 'secret-pw' } }),
        ann.post('/leave'),
      ]);
      assert.deepEqual(reads, [503, 503, 503, 503, 200, 200]);
      for (const { status, headers } of writes)
        assert.deepEqual([status, headers['set-cookie']], [503, undefined]);
      await redis[mend]();
      await until(async () => (await ann.get('/me')).status === (fault === 'stop' ? 401 : 200));
    });
  }

  it('give 503 when Redis is out of memory, and log none of their data', async () => {
    const redis = await startRedis();
    const site = await serveAccounts({ params: redis.params });
    const logs = captureLogs(site.app);
    await redis.call('config', 'set', 'maxmemory', 1);
    assert.equal((await site.post('/session', { json: { note: 'private-note' } })).status, 503);
    assert.match(JSON.stringify(logs), /OOM/);
    assert.doesNotMatch(JSON.stringify(logs), /private-note/);
  });

  it('let a request stand whose renewal fails', async () => {
    const redis = await startRedis();
    const site = await serveAccounts({ params: redis.params });
    const ann = await site.signIn('ann');
    site.app.set('keygrip keys', ['new key', 'test key']);
    await redis.call('config', 'set', 'maxmemory', 1);
    assert.equal((await ann.get('/me')).text, 'ann');
  });

  for (const [path, status] of Object.entries({
    '/route': 201,
    '/scoped': 201,
    '/end': 201,
    '/join': 201,
    '/none': 503,
  })) {
    it(`answer ${status} at ${path} when the save fails after the handler`, async () => {
      const redis = await startRedis();
      const change = async (ctx) => {
        ctx.session = path === '/end' ? null : { ordered: true };
        await redis.stop();
        return 'ordered';
      };
      const table = {
        'POST route': [transaction, change],
        'POST end': [transaction, change],
        'POST none': change,
        async 'POST join'(ctx) {
          await this.db.scoped(() => redis.stop());
          await ctx.login({ id: 2, name: 'bob' });
          return ctx.user.name;
        },
        'POST scoped'(ctx) {
          return this.db.scoped(() => change(ctx));
        },
      };
      const site = await serveAccounts({
        params: redis.params,
        table,
        setup: (app) => new SQLiteProvider(app),
      });
      const [ann, logs] = [await site.signIn('ann'), captureLogs(site.app, 'error')];
      assert.equal((await ann.post(path)).status, status);
      assert.equal(/was not saved/.test(JSON.stringify(logs)), status === 201);
      assert.equal(ann.jar.size, path === '/end' || path === '/join' ? 0 : 2);
    });
  }
});
