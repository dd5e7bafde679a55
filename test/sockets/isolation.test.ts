import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { createAdapter } from '@socket.io/redis-adapter';
import { Redis } from 'ioredis';
import { defineContext, defineStep, transaction } from 'ravel';
import { Sockets } from 'ravel/sockets';
import { Server } from 'socket.io';
import { afterTest } from '../support/cleanup';
import { freshDatabase } from '../support/databases';
import { needsRedis, startRedis } from '../support/redis';
import { gate, until } from '../support/wait';
import { channelOf, join, serveSockets } from './support';

const shop = defineContext('shop', { isolates: true });
const inShop = defineStep('shop', { at: 'guarded' }, () => async (ctx, next) => {
  await ctx.state.delay;
  return ctx.data?.shop ? shop.run(ctx.data.shop, next) : next();
});
const MESSAGES = {
  connect: (ctx) => ctx.client.join('lobby'),
  join: (ctx) => ctx.client.join(ctx.data.room),
  leave: (ctx) => ctx.client.leave(ctx.data.room),
  rooms: (ctx) => [...ctx.client.rooms].filter((room) => room !== ctx.client.id),
  shout: (ctx) => void ctx.client.broadcast.emit('shout'),
  tell: (ctx) => void ctx.client.to(ctx.data.room).emit('tell'),
  /** The adapter's own names for all its rooms. */
  stored: (ctx) => [...ctx.client.nsp.adapter.rooms.keys()],
};
const Chat = channelOf(MESSAGES, [inShop()]);

/** Two clients in shop a, and one each in shop b and in none. All but the first are on the last replica. */
async function scene(params, replicas) {
  const sites = [];
  for (let n = 0; n < replicas; n++) sites.push(await serveSockets(Chat, { params }));
  const channel = sites[0].app.resolve(Sockets).of('/chat');
  const clients = {
    a1: await join(sites[0], { auth: { shop: 'a' } }),
    a2: await join(sites.at(-1), { auth: { shop: 'a' } }),
    b: await join(sites.at(-1), { auth: { shop: 'b' } }),
    none: await join(sites.at(-1)),
  };
  const nameOf = ({ id }) => Object.keys(clients).find((name) => clients[name].id === id);

  /** The clients that hear what `emit` sends. A replica's events arrive in order, so a last one marks the end. */
  async function reached(value, emit) {
    for (const client of Object.values(clients)) client.heard.length = 0;
    await shop.run(value, emit);
    for (const each of ['a', 'b', undefined]) shop.run(each, () => channel.emit('end'));
    await until(() => Object.values(clients).every(({ heard }) => heard.at(-1)?.[0] === 'end'));
    return Object.keys(clients).flatMap((name) => clients[name].heard.slice(1).map(() => name));
  }
  return { channel, clients, nameOf, reached };
}

function itKeepsRoomsApart(start) {
  it('keeps each kind of broadcast to its own clients', async () => {
    const { channel, clients, reached } = await start();
    const ids = Object.values(clients).map(({ id }) => id);
    for (const [value, own] of [
      ['a', ['a1', 'a2']],
      ['b', ['b']],
      ['c', []],
      [undefined, ['none']],
    ]) {
      for (const some of [channel, channel.to('lobby'), channel.in(ids), channel.except('aside')])
        assert.deepEqual(await reached(value, () => some.emit('news')), own);
      assert.deepEqual(await reached(value, () => channel.except('lobby').emit('news')), []);
      assert.deepEqual(await reached(value, () => channel.to([]).emit('news')), []);
    }
    assert.deepEqual(await reached('a', () => channel.except(clients.a2.id).emit('news')), ['a1']);
    assert.deepEqual(await reached(undefined, () => clients.a1.ask('shout')), ['a2']);
    assert.deepEqual(await reached(undefined, () => clients.a1.ask('tell', { room: 'lobby' })), ['a2']);
  });

  it('lists, asks, moves and disconnects only its own clients', async () => {
    const { channel, clients, nameOf } = await start();
    const listed = async (value, some) =>
      (await shop.run(value, () => some.fetchSockets())).map(nameOf).sort();
    assert.deepEqual(await listed('a', channel), ['a1', 'a2']);
    assert.deepEqual(await listed('b', channel.to('lobby')), ['b']);
    assert.deepEqual(await listed(undefined, channel), ['none']);
    const [{ rooms }] = await shop.run('b', () => channel.fetchSockets());
    assert.deepEqual([...rooms], [clients.b.id, 'lobby']);

    for (const [name, client] of Object.entries(clients)) client.on('who', (reply) => reply(name));
    const answers = await shop.run('a', () => channel.to('lobby').timeout(10_000).emitWithAck('who'));
    assert.deepEqual(answers.sort(), ['a1', 'a2']);

    shop.run('a', () => channel.in('lobby').socketsJoin('aside'));
    shop.run('a', () => channel.in('aside').socketsLeave('lobby'));
    shop.run('b', () => channel.in('lobby').disconnectSockets());
    await clients.b.left;
    await until(async () => (await listed('a', channel.to('lobby'))).length === 0);
    assert.deepEqual(await listed('a', channel.to('aside')), ['a1', 'a2']);
    assert.deepEqual(
      [await clients.a2.ask('rooms'), await clients.none.ask('rooms')],
      [['aside'], ['lobby']],
    );
  });

  it('joins and leaves a room by the value of the moment', async () => {
    const { channel, clients, reached } = await start();
    const { none } = clients;
    const toAside = () => channel.to('aside').emit('news');
    await none.ask('join', { shop: 'a', room: 'aside' });
    await none.ask('join', { shop: 'a', room: 7 });
    assert.deepEqual(
      [await none.ask('rooms', { shop: 'a' }), await none.ask('rooms')],
      [['aside', 7], ['lobby']],
    );
    await none.ask('leave', { room: 'aside' });
    assert.deepEqual([await reached('a', toAside), await reached(undefined, toAside)], [['none'], []]);
    assert.deepEqual(await reached('a', () => channel.to('aside').except(none.id).emit('news')), []);
    await none.ask('leave', { shop: 'a', room: 'aside' });
    assert.deepEqual(await reached('a', toAside), []);
  });

  it("can't be passed by naming a room as the adapter does", async () => {
    const { channel, clients, reached } = await start();
    const stored = (await clients.a1.ask('stored')).filter((name) => name.startsWith('\0'));
    for (const room of stored) for (const name of ['b', 'none']) await clients[name].ask('join', { room });
    assert.deepEqual(await clients.none.ask('rooms'), ['lobby', ...stored]);
    assert.deepEqual(await reached('a', () => channel.emit('news')), ['a1', 'a2']);
    assert.deepEqual(await reached('a', () => channel.to('lobby').emit('news')), ['a1', 'a2']);
    assert.deepEqual(await reached(undefined, () => channel.to(stored).emit('news')), ['none']);
  });
}

describe('an isolating value, on one replica,', () => {
  itKeepsRoomsApart(() => scene({}, 1));

  it('counts at the moment of an emit, and not of the commit', async () => {
    function say() {
      shop.run('b', () => this.to('lobby').emit('for b'));
      this.emit('for a');
    }
    const { register } = await freshDatabase('sqlite');
    const site = await serveSockets(channelOf({ ...MESSAGES, say: [transaction, say] }, [inShop()]), {
      setup: register,
    });
    const [a, b] = [await join(site, { auth: { shop: 'a' } }), await join(site, { auth: { shop: 'b' } })];
    await a.ask('say');
    await b.ask('rooms');
    assert.deepEqual([a.heard, b.heard], [[['for a']], [['for b']]]);
  });

  it("keeps others' broadcasts from a client whose steps are still running", async () => {
    const [entered, delay] = [gate(), gate()];
    const slow = defineStep('slow', { at: 'first' }, () => (ctx, next) => {
      ctx.state.delay = delay;
      entered.open();
      return next();
    });
    const site = await serveSockets(channelOf(MESSAGES, [slow(), inShop()]));
    const joining = join(site, { auth: { shop: 'a' } });
    await entered;
    site.app.resolve(Sockets).of('/chat').emit('for none');
    delay.open();
    const client = await joining;
    await client.ask('rooms');
    assert.deepEqual(client.heard, []);
  });

  it("shows disconnect() the client's rooms, and leaves nothing in the adapter", async () => {
    const left = gate();
    const disconnect = ({ client }) => left.open([[...client.rooms].slice(1), client.nsp.adapter.rooms.size]);
    const site = await serveSockets(channelOf({ ...MESSAGES, disconnect }, [inShop()]));
    (await join(site, { auth: { shop: 'a' } })).close();
    assert.deepEqual(await left, [['lobby'], 0]);
  });
});

describe('an isolating value, on two replicas,', () => {
  needsRedis();
  const cleanups = [];
  let redis;
  before(async () => (redis = await startRedis({ cleanup: (work) => cleanups.push(work) })));
  after(() => Promise.all(cleanups.map((work) => work())));

  itKeepsRoomsApart(() => scene(redis.params, 2));

  it('holds beside a stock Socket.IO server, which shares the rooms of work with no value', async () => {
    const { channel, clients, reached } = await scene(redis.params, 1);
    const [requests] = await redis.call('pubsub', 'channels', '*-request#/chat#');
    const [publisher, subscriber] = [0, 1].map(() => new Redis({ host: '127.0.0.1', port: redis.port }));
    const server = createServer().listen(0, '127.0.0.1');
    const adapter = createAdapter(publisher, subscriber, { key: requests.split('-request#')[0] });
    const io = new Server(server, { adapter });
    afterTest(async () => (await io.close(), await publisher.quit(), await subscriber.quit()));
    const stock = io.of('/chat').on('connection', (socket) => socket.join('lobby'));
    await Promise.all([once(server, 'listening'), subscriber.ping()]);
    const outsider = await join(server.address());

    shop.run('a', () => (channel.emit('for a'), channel.to('lobby').emit('for a')));
    channel.to('lobby').emit('for none');
    await until(() => outsider.heard.length > 0);
    assert.deepEqual(outsider.heard, [['for none']]);

    await Promise.all(Object.values(clients).map((client) => client.ask('rooms')));
    async function fromStock() {
      stock.emit('news');
      stock.to('lobby').emit('news');
      assert.equal((await stock.fetchSockets()).length, 2);
    }
    assert.deepEqual(await reached(undefined, fromStock), ['none', 'none']);
  });
});
