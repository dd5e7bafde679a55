import assert from 'node:assert/strict';
import { once } from 'node:events';
import { authenticated, defineContext, defineStep, transaction } from 'ravel';
import { Sockets } from 'ravel/sockets';
import { createApp } from '../support/app';
import { freshDatabase } from '../support/databases';
import { needsRedis, startRedis } from '../support/redis';
import { failureOf, until } from '../support/wait';
import { channelOf, ENGINE, join, open, serveSockets } from './support';

const params = { 'socket options': { connectionStateRecovery: {} } };
const shop = defineContext('shop', { isolates: true });
const inShop = defineStep('shop', { at: 'guarded' }, () => (ctx, next) => {
  return shop.run(ctx.client.handshake.auth.shop, next);
});
const names = ({ heard }) => heard.map(([name]) => name);

/** Ann joins her own room and loses her transport. Then the room and the whole channel each get an event. */
async function annDropsOut({ auth = {}, transports = ['websocket'], ...parts } = {}) {
  let departures = 0;
  const Chat = channelOf(
    {
      connect(ctx) {
        if (ctx.data.isRefused) ctx.throw(409);
        ctx.client.emit('welcome');
      },
      enter(ctx) {
        ctx.client.data.note = 'private';
        ctx.client.join('ann');
      },
      describe: ({ client }) => [client.recovered, [...client.rooms], client.data],
      disconnect: () => departures++,
    },
    [authenticated, inShop()],
  );
  const site = await serveSockets(Chat, { params, ...parts });
  const channel = site.app.resolve(Sockets).of('/chat');
  const client = await join(site, { transports, auth: { token: 'ann', ...auth } });
  await client.ask('enter');
  const { id } = client;
  const session = { pid: client._pid, offset: client.heard[0][1] };
  client.io.engine.close();
  await until(() => departures === 1);
  shop.run(auth.shop, () => {
    channel.to('ann').emit('for ann');
    channel.emit('for all');
  });
  async function reconnect(changes) {
    client.heard.length = 0;
    Object.assign(client.auth, changes);
    await once(client.connect(), 'connect');
    return client.ask('describe');
  }
  return { site, channel, client, id, session, reconnect };
}

describe('connectionStateRecovery', () => {
  for (const transport of ['websocket', 'polling']) {
    it(`gives the same user its id, rooms, data and missed events, by ${transport}`, async () => {
      const { channel, client, id, reconnect } = await annDropsOut({ transports: [transport] });
      assert.deepEqual(await reconnect(), [true, [id, 'ann'], { note: 'private' }]);
      assert.deepEqual([client.recovered, client.id], [true, id]);
      channel.to(id).emit('by id');
      await client.ask('describe');
      assert.deepEqual(names(client), ['for ann', 'for all', 'welcome', 'by id']);
      assert.equal(channel._preConnectSockets.size, 0);
    });

    it(`gives another user a fresh connection, by ${transport}`, async () => {
      const { client, id, reconnect } = await annDropsOut({ transports: [transport] });
      assert.deepEqual(await reconnect({ token: 'bob' }), [false, [client.id], {}]);
      assert.deepEqual([client.recovered, client.id === id, names(client)], [false, false, ['welcome']]);
    });
  }

  it('sends nothing to a client that is refused, and keeps the session', async () => {
    const { site, session, reconnect } = await annDropsOut();
    for (const auth of [{ token: 'revoked' }, { token: 'ann', isRefused: true }]) {
      const socket = await open(site, ENGINE);
      socket.send(`40/chat,${JSON.stringify({ ...auth, ...session })}`);
      assert.match(await until(() => socket.heard[1]), /^44\/chat,.*"status":40[19]/);
    }
    assert.equal((await reconnect())[0], true);
  });

  it('gives a session to one connection at a time', async () => {
    const { site, id, session, reconnect } = await annDropsOut();
    await reconnect();
    const twin = await join(site, { auth: { token: 'ann', ...session } });
    assert.notEqual(twin.id, id);
  });

  it("gives nothing to users who can't be told apart", async () => {
    const methods = { verifyToken: (name) => ({ name }) };
    const { reconnect } = await annDropsOut({ methods });
    assert.equal((await reconnect({ token: 'bob' }))[0], false);
  });

  it('replays only what was emitted under the isolating value of the session', async () => {
    const { channel, client, id, reconnect } = await annDropsOut({ auth: { shop: 'a' } });
    for (const other of ['b', undefined])
      shop.run(other, () => (channel.emit('foreign'), channel.to(['ann', id]).emit('foreign')));
    assert.deepEqual(await reconnect(), [true, [id, 'ann'], { note: 'private' }]);
    assert.deepEqual(names(client), ['for ann', 'for all', 'welcome']);
  });

  it('gives a fresh connection under another isolating value', async () => {
    const { client, reconnect } = await annDropsOut({ auth: { shop: 'a' } });
    assert.deepEqual(await reconnect({ shop: 'b' }), [false, [client.id], {}]);
    assert.deepEqual(names(client), ['welcome']);
  });

  it('sends ctx.client.emit at once in a transaction, under any value, and still holds broadcasts', async () => {
    async function confirm(ctx) {
      this.to(ctx.client.id).emit('rolled back');
      shop.run('b', () => ctx.client.emit('progress'));
      ctx.throw(409, await ctx.client.emitWithAck('sure?'));
    }
    const { register } = await freshDatabase('sqlite');
    const Chat = channelOf({ confirm: [transaction, confirm] });
    const client = await join(await serveSockets(Chat, { params, setup: register }));
    client.on('sure?', (reply) => reply('No.'));
    assert.equal((await client.emitWithAck('confirm')).error.detail, 'No.');
    assert.deepEqual(names(client), ['progress', 'sure?']);
  });

  describe('with Redis', () => {
    needsRedis();

    it('is refused, since its adapter stores no sessions', async () => {
      const redis = await startRedis();
      const app = createApp({ routes: [channelOf()], params: { ...redis.params, ...params } });
      const { reason, message } = await failureOf(() => app.init());
      assert.equal(reason, 'RAVEL_PARAMETER_INVALID');
      assert.match(message, /connectionStateRecovery.*Redis adapter/);
    });
  });
});
