import assert from 'node:assert/strict';
import { Redis } from 'ioredis';
import { authenticated, inject, Module } from 'ravel';
import { Sockets } from 'ravel/sockets';
import { captureLogs, createApp } from '../support/app';
import { afterTest } from '../support/cleanup';
import { needsRedis, startCluster, startRedis } from '../support/redis';
import { until } from '../support/wait';
import { channelOf, cookieOf, echo, join, open, serveSockets, socketsOf } from './support';

const Chat = channelOf({
  connect: (ctx) => ctx.client.join(ctx.data.room ?? 'lobby'),
  say(ctx) {
    this.to('lobby').emit('said', ctx.data);
    return 'sent';
  },
  async count() {
    return (await this.to('lobby').fetchSockets()).length;
  },
});
const replica = (params) => serveSockets([Chat, socketsOf({ feed: echo }, [authenticated])], { params });
const said = ({ heard }) => heard.map(([, line]) => line);

for (const [title, start] of [
  ['Redis', startRedis],
  ['Redis Cluster', startCluster],
]) {
  describe(`two replicas on ${title}`, () => {
    needsRedis();
    const cleanups = [];
    let params;
    before(async () => ({ params } = await start({ cleanup: (work) => cleanups.push(work) })));
    after(() => Promise.all(cleanups.map((work) => work())));

    it("deliver a room's broadcasts once and in order, and count its clients", async () => {
      const [one, two] = [await replica(params), await replica(params)];
      const [ann, bob, aside] = [
        await join(one),
        await join(two),
        await join(two, { auth: { room: 'aside' } }),
      ];
      const lines = ['first', { file: Buffer.from([0, 255]) }, ...Array.from({ length: 20 }, (_, n) => n)];
      await Promise.all(lines.map((line) => ann.ask('say', line)));
      await until(() => bob.heard.length >= lines.length);
      assert.deepEqual([await ann.ask('count'), await aside.ask('count')], [2, 2]);
      assert.deepEqual([said(ann), said(bob), said(aside)], [lines, lines, []]);
    });

    it('send a value to both in the same form', async () => {
      const [one, two] = [await replica(params), await replica(params)];
      const clients = [await join(one), await join(two)];
      const value = {
        at: new Date(0),
        url: new URL('https://shop.example/a'),
        none: undefined,
        list: [undefined],
        set: new Set([1]),
      };
      one.app.resolve(Sockets).of('/chat').emit('said', value);
      await until(() => clients.every(({ heard }) => heard.length > 0));
      for (const client of clients) assert.deepEqual(said(client), [JSON.parse(JSON.stringify(value))]);
    });

    it("close a session's sockets on one when it signs out on the other", async () => {
      const [one, two] = [await replica(params), await replica(params)];
      const browser = await one.signIn('ann');
      const headers = cookieOf(browser);
      const [client, socket] = [await join(two, { headers }), await open(two, '/feed', { headers })];
      await browser.post('/leave');
      await until(() => client.disconnected && socket.readyState === socket.CLOSED, 5000);
      assert.deepEqual([await client.left, await socket.closed], ['io server disconnect', 1008]);
    });

    it("keep apart from apps with another 'redis prefix', whatever characters it has", async () => {
      const under = async (prefix) => join(await replica({ ...params, 'redis prefix': prefix }));
      const [ann, bob, outsider] = [await under('a[b]*:'), await under('a[b]*:'), await under('ab:')];
      await outsider.ask('say', 'outside');
      await ann.ask('say', 'inside');
      await until(() => bob.heard.length > 0);
      await outsider.ask('count');
      assert.deepEqual([said(bob), said(outsider)], [['inside'], ['outside']]);
    });

    it('hear a worker that has no Channel', async () => {
      @inject(Sockets)
      class News extends Module {}
      const bob = await join(await replica(params));
      const worker = await createApp({ params, modules: { news: News } }).start();
      worker.resolve(Sockets).of('/chat').to('lobby').emit('said', 'from afar');
      await until(() => bob.heard.length > 0);
      assert.deepEqual(said(bob), ['from afar']);
    });
  });
}

describe('channels, when Redis misbehaves,', () => {
  needsRedis();

  it("serve each replica's own clients during an outage, and join up again after it", async () => {
    const redis = await startRedis();
    const [one, two] = [await replica(redis.params), await replica(redis.params)];
    const [ann, bob] = [await join(one), await join(two)];
    const logs = captureLogs(one.app, 'warn');
    await redis.stop();
    assert.equal(await ann.ask('say', 'during'), 'sent');
    assert.deepEqual(said(ann), ['during']);
    await until(() => /reached only this replica/.test(JSON.stringify(logs)));
    const late = await join(two);

    await redis.start();
    await until(async () => (await ann.ask('say', 'after'), bob.heard.length > 0 && late.heard.length > 0));
    await ann.ask('say', 'last');
    await until(() => said(bob).includes('last'));
    await bob.ask('count');
    assert.deepEqual([...new Set(said(bob))], ['after', 'last']);
    assert.equal(said(bob).filter((line) => line === 'last').length, 1);
  });

  it('survive a broken message on their Redis channels', async () => {
    const redis = await startRedis();
    const [ann, bob] = [await join(await replica(redis.params)), await join(await replica(redis.params))];
    const spy = new Redis({ host: '127.0.0.1', port: redis.port });
    afterTest(() => spy.disconnect());
    const names = (await redis.call('pubsub', 'channels', '*sockets*')).filter((name) =>
      name.includes('/chat'),
    );
    await spy.psubscribe('*sockets*');
    spy.once('pmessage', (_pattern, name) => names.push(name));
    await ann.ask('say', 'before');
    await until(() => names.some((name) => name.includes('lobby')));
    for (const name of names)
      for (const text of ['', '{', '{}', 'null', '\x01']) await redis.call('publish', name, text);
    await ann.ask('say', 'after');
    await until(() => bob.heard.length > 1);
    assert.deepEqual(said(bob), ['before', 'after']);
  });
});
