import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import sinon from 'sinon';
import { internalsOf } from '../../support/internals';
import { createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { failureOf } from '../../support/wait';

const MEBIBYTE = 'x'.repeat(2 ** 20);

describe('the in-process store', () => {
  let store, own;
  beforeEach(async () => {
    const app = await createApp().init();
    [store, own] = [app.kvstore, internalsOf(app).store.own];
  });

  it("throws for any other command, saying to set 'redis host'", async () => {
    const expected = { reason: 'RAVEL_NEEDS_REDIS', message: /'redis host'/ };
    assert.throws(() => store.zadd('board', 1, 'ann'), expected);
    assert.throws(() => store.call('constructor'), expected);
    assert.throws(() => store.monitor(), expected);
    const [[error], [, pong]] = await store.pipeline().eval('return 1', 0).ping().exec();
    assert.deepEqual([error.reason, pong], ['RAVEL_NEEDS_REDIS', 'PONG']);
    await assert.rejects(store.multi().set('a', 1).zcard('board').exec(), /EXECABORT/);
    assert.equal(await store.get('a'), null);
  });

  it('shares nothing between two apps', async () => {
    await store.set('a', 1);
    assert.equal(await (await createApp().init()).kvstore.get('a'), null);
  });

  it("keeps the framework's keys from the app's flushall", async () => {
    await own.set('session', 'kept', 'EX', 60);
    await store.flushall();
    assert.equal(await own.get('session'), 'kept');
  });

  it('evicts the least recently used keys that have an expiry, and no others', async () => {
    await store.set('lasting', MEBIBYTE);
    for (let n = 0; n < 80; n++) {
      await store.set(`brief${n}`, MEBIBYTE, 'EX', 1000);
      await store.strlen('brief0');
    }
    const kept = await Promise.all(
      ['lasting', 'brief0', 'brief1', 'brief79'].map((key) => store.exists(key)),
    );
    assert.deepEqual(kept, [1, 1, 0, 1]);
    assert.ok((await store.dbsize()) < 64);
  });

  for (const [kind, add, remove] of [
    ['list', () => store.rpush('k', MEBIBYTE), () => store.ltrim('k', 0, 1)],
    ['hash', (n) => store.hset('k', n, MEBIBYTE), () => store.hdel('k', 0, 1)],
    ['set', (n) => store.sadd('k', MEBIBYTE + 'x'.repeat(n)), () => store.spop('k', 2)],
  ]) {
    it(`refuses a write with 503 when a ${kind} has filled it, until room is made`, async () => {
      let added = 0;
      const error = await failureOf(async () => {
        for (; added < 100; added++) await add(added);
      });
      assert.deepEqual([error.status, added], [503, 63]);
      assert.match(error.cause.message, /full.*'redis host'/);
      assert.equal(await own.set('session', MEBIBYTE, 'EX', 60), 'OK');
      await remove();
      await add(added);
    });
  }

  it('evicts nothing for a write that could never fit', async () => {
    await store.set('brief', 1, 'EX', 60);
    await assert.rejects(store.setrange('huge', 2 ** 40, 'x'), { status: 503 });
    assert.equal(await store.get('brief'), '1');
  });

  it('expires keys under fake timers', async () => {
    const clock = sinon.useFakeTimers({ now: 1e12, toFake: ['Date', 'setTimeout', 'setImmediate'] });
    afterTest(() => clock.restore());
    await store.setex('a', 60, 1);
    assert.deepEqual(await store.time(), ['1000000000', '0']);
    clock.tick(59_000);
    assert.deepEqual([await store.ttl('a'), await store.randomkey()], [1, 'a']);
    clock.tick(1001);
    assert.deepEqual([await store.keys('*'), await store.randomkey()], [[], null]);
  });

  it('lets timers run under a loop that polls it', async () => {
    setTimeout(() => store.set('flag', 1), 1);
    let polls = 0;
    while (!(await store.get('flag'))) assert.ok(++polls < 1e6);
  });

  it('takes a long list in one command', async () => {
    const items = Array.from({ length: 50_000 }, (_, n) => n);
    assert.equal(await store.lpush('l', items), items.length);
    assert.equal(await store.lindex('l', 0), '49999');
  });

  it('matches a pattern of many stars', async () => {
    await store.set('a'.repeat(200), 1);
    assert.deepEqual(await store.keys(`${'a*'.repeat(50)}b`), []);
  });

  it("delivers a message outside the publisher's context, as bytes too", async () => {
    const [subscriber, context] = [store.duplicate(), new AsyncLocalStorage()];
    await subscriber.subscribe('news');
    await subscriber.psubscribe('other*');
    const seen = new Promise((resolve) => subscriber.on('message', () => resolve(context.getStore())));
    const bytes = once(subscriber, 'messageBuffer');
    assert.equal(await context.run('publisher', () => store.publish('news', Buffer.of(255))), 1);
    assert.deepEqual([await seen, (await bytes)[1]], [undefined, Buffer.of(255)]);
    const answers = [store.pubsub('CHANNELS'), store.pubsub('NUMSUB', 'news'), store.pubsub('NUMPAT')];
    assert.deepEqual(await Promise.all(answers), [['news'], ['news', 1], 1]);
  });

  it('serves blocked clients in the order they came, along a chain of moves', async () => {
    const last = store.clone().blmpop(0, 1, 'done', 'LEFT');
    const movers = [
      store.clone().brpoplpush('jobs', 'done', 0),
      store.clone().blmove('jobs', 'x', 'LEFT', 'LEFT', 0),
    ];
    await store.lpush('jobs', 'one', 'two');
    assert.deepEqual(await Promise.all([...movers, last]), ['one', 'two', ['done', ['one']]]);
  });

  it('answers MULTI, DISCARD and EXEC out of turn as Redis does', async () => {
    await assert.rejects(store.call('exec'), /EXEC without MULTI/);
    await store.call('multi');
    await assert.rejects(store.call('multi'), /can not be nested/);
    assert.deepEqual(
      [await store.set('a', 1), await store.discard(), await store.get('a')],
      ['QUEUED', 'OK', null],
    );
  });
});
