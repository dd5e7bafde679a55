import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Module, postinit } from 'ravel';
import { internalsOf } from '../../support/internals';
import { createApp, serve } from '../../support/app';
import { needsRedis, startCluster, startRedis, startSentinel } from '../../support/redis';
import { failureOf, until } from '../../support/wait';

const STORES = {
  'in process': undefined,
  'on Redis': startRedis,
  'on Sentinel': startSentinel,
  'on a Cluster': startCluster,
};

for (const [kind, start] of Object.entries(STORES)) {
  describe(`the store ${kind}`, () => {
    const endings = [];
    let params = {};
    let app,
      store,
      tests = 0;
    // The braces keep a test's keys in one slot of a Cluster.
    const k = (name) => `{${tests}}${name}`;

    if (start) {
      needsRedis();
      before(async () => ({ params } = await start({ cleanup: (end) => endings.push(end) })));
      after(() => Promise.all(endings.map((end) => end())));
    }
    beforeEach(async () => {
      tests++;
      ({ app } = await serve({ params }));
      store = app.kvstore;
    });

    it('keeps strings and counters', async () => {
      assert.deepEqual([await store.set(k('a'), 'é😀'), await store.set(k('a'), 2, 'NX')], ['OK', null]);
      assert.deepEqual(await store.mget(k('a'), k('b')), ['é😀', null]);
      assert.equal(await store.strlen(k('a')), 6);
      assert.deepEqual(await Promise.all([store.incr(k('n')), store.decrby(k('n'), 3)]), [1, -2]);
      await store.set(k('f'), 0.1);
      assert.equal(await store.incrbyfloat(k('f'), 0.2), '0.3');
    });

    it('keeps bytes as they are', async () => {
      const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
      await store.set(k('a'), bytes);
      assert.deepEqual(await store.getBuffer(k('a')), bytes);
    });

    it('takes callbacks', async () => {
      const call = (name, ...args) =>
        new Promise((resolve, reject) => {
          store[name](...args, (error, reply) => (error ? reject(error) : resolve(reply)));
        });
      assert.deepEqual([await call('setex', k('a'), 60, 'hi'), await call('get', k('a'))], ['OK', 'hi']);
      await assert.rejects(call('incr', k('a')), { name: 'ReplyError', message: /not an integer/ });
    });

    it('expires keys', async () => {
      await store.set(k('long'), 1, 'EX', 1000);
      await store.hset(k('brief'), { a: 1 });
      await store.pexpire(k('brief'), 20);
      await until(async () => (await store.exists(k('brief'))) === 0);
      assert.ok((await store.ttl(k('long'))) > 900);
    });

    it('keeps hashes, lists and sets', async () => {
      await store.hset(
        k('h'),
        new Map([
          ['__proto__', 1],
          ['b', 2],
        ]),
      );
      await store.rpush(k('l'), ['a', 'b']);
      await store.sadd(k('s'), 'x', 'x');
      assert.deepEqual(Object.entries(await store.hgetall(k('h'))), [
        ['__proto__', '1'],
        ['b', '2'],
      ]);
      assert.deepEqual(
        [await store.lrange(k('l'), 0, -1), await store.smembers(k('s'))],
        [['a', 'b'], ['x']],
      );
      await assert.rejects(store.get(k('h')), /WRONGTYPE/);
    });

    it('picks random members', async () => {
      await store.sadd(k('s'), 'a', 'b', 'c');
      await store.hset(k('h'), { f: 'v' });
      assert.deepEqual(await store.hrandfield(k('h'), -2, 'WITHVALUES'), ['f', 'v', 'f', 'v']);
      assert.deepEqual([await store.hrandfield(k('h')), await store.hrandfield(k('h'), 5)], ['f', ['f']]);
      assert.equal((await store.srandmember(k('s'), -7)).length, 7);
      assert.match(await store.srandmember(k('s')), /^[abc]$/);
      const popped = [await store.spop(k('s')), ...(await store.spop(k('s'), 5))];
      assert.deepEqual([popped.sort(), await store.exists(k('s'))], [['a', 'b', 'c'], 0]);
    });

    it('runs pipelines and MULTI', async () => {
      const piped = await store.pipeline().set(k('a'), 'x').incr(k('a')).get(k('a')).exec();
      assert.deepEqual(
        piped.map(([error, value]) => error?.name ?? value),
        ['OK', 'ReplyError', 'x'],
      );
      const replies = await store.multi().hset(k('h'), 'a', 1).hgetall(k('h')).lpop(k('h')).exec();
      assert.deepEqual(
        replies.map(([error, value]) => error?.name ?? value),
        [1, { a: '1' }, 'ReplyError'],
      );
      await assert.rejects(store.multi().set(k('b'), 1).get(k('b'), 'extra').exec(), /EXECABORT/);
      assert.equal(await store.get(k('b')), null);
    });

    it('blocks on an empty list until an item or the timeout comes', async () => {
      const worker = store.clone();
      assert.equal(await worker.blpop(k('jobs'), 0.01), null);
      const [job, behind] = [worker.blpop(k('other'), k('jobs'), 0), worker.get(k('a'))];
      await store.set(k('a'), 'set meanwhile');
      await store.rpush(k('jobs'), 'first');
      assert.deepEqual([await job, await behind], [[k('jobs'), 'first'], 'set meanwhile']);
      await assert.rejects(worker.blpop(k('jobs'), -1), /timeout is negative/);
      await assert.rejects(worker.blpop(k('jobs'), 'soon'), /timeout is not a float/);
    });

    it('publishes to clones, by channel and by pattern', async () => {
      const [subscriber, heard] = [store.clone(), []];
      for (const event of ['message', 'pmessage']) subscriber.on(event, (...parts) => heard.push(parts));
      assert.deepEqual([await subscriber.subscribe('news'), await subscriber.psubscribe('n*')], [1, 2]);
      await store.publish('news', 'é');
      await until(() => heard.length === 2);
      assert.equal(await subscriber.unsubscribe('news'), 1);
      await store.publish('news', 'again');
      await until(() => heard.length === 3);
      assert.deepEqual(heard, [
        ['news', 'é'],
        ['n*', 'news', 'é'],
        ['n*', 'news', 'again'],
      ]);
    });

    it("carries the framework's broadcasts past a listener that throws", async () => {
      const [inner, heard] = [internalsOf(app).store, []];
      const stopFirst = inner.subscribe('c', () => assert.fail('thrown'));
      const stop = inner.subscribe('c', (message) => heard.push(message));
      inner.subscribe('end', (message) => heard.push(message));
      await inner.subscribed();
      await inner.run((client) => client.publish('c', 'one'));
      await until(() => heard.length === 1);
      stop();
      stopFirst();
      for (const channel of ['c', 'end']) await inner.own.publish(channel, channel);
      await until(() => heard.length === 2);
      assert.deepEqual(heard, ['one', 'end']);
    });

    it('serves a constructor and @postinit, in an app that never listens', async () => {
      const key = k('a');
      class Early extends Module {
        written = this.kvstore.set(key, 'early');
        @postinit async read() {
          this.value = await this.kvstore.get(key);
        }
      }
      const quiet = await createApp({ params, modules: { early: Early } }).init();
      assert.equal(quiet.resolve('early').value, 'early');
    });

    it('ends clones at close(), blocked ones too', async () => {
      const [quitter, blocked] = [store.clone(), store.clone()];
      await Promise.all([once(blocked, 'ready'), quitter.ping()]);
      assert.equal(await quitter.quit(), 'OK');
      const waiting = failureOf(() => blocked.blpop(k('never'), 0));
      await app.close();
      assert.equal((await waiting).status, 503);
      await until(() => [store, quitter, blocked].every(({ status }) => status === 'end'));
      for (const client of [store, store.clone()]) await assert.rejects(client.get(k('a')), { status: 503 });
    });
  });
}
