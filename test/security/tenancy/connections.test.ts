import assert from 'node:assert/strict';
import { authenticated, authorize, defineContext, defineStep, eventStream } from 'ravel';
import { Sockets } from 'ravel/sockets';
import { acrossTenants, tenant, withTenant } from 'ravel/tenancy';
import sinon from 'sinon';
import { channelOf, join, open, serveSockets, socketsOf } from '../../sockets/support';
import { afterTest } from '../../support/cleanup';
import { needsRedis, startRedis } from '../../support/redis';
import { gate, until } from '../../support/wait';
import { reach } from './support';

const byAuth = tenant((ctx) => ctx.data.org);

describe("a socket's messages", () => {
  it("run in the connection's tenant whatever their payload, unless the method has its own @tenant", async () => {
    const left = gate();
    const table = {
      inherited: reach,
      own: [byAuth, reach],
      none: [tenant(false), reach],
      disconnect: () => left.open(reach()),
    };
    const site = await serveSockets(channelOf(table, [byAuth]));
    const client = await join(site, { auth: { org: 1 } });
    const answers = [];
    for (const name of ['inherited', 'own', 'none']) answers.push(await client.ask(name, { org: 2 }));
    client.close();
    assert.deepEqual([answers, await left], [[1, 2, 500], 1]);
    assert.equal(await (await join(site)).ask('inherited'), 403);
    const { messages } = site.app.describe().channels[0];
    assert.deepEqual(
      messages.map(({ steps }) => steps),
      [['tenant'], ['tenant'], []],
    );
  });
});

describe("a tenant's open connections", () => {
  /** Ann has a channel, a plain WebSocket and a stream. `recheck` moves on to the next check of her. */
  async function start() {
    const clock = sinon.useFakeTimers({
      toFake: ['setInterval', 'clearInterval'],
      shouldClearNativeTimers: true,
    });
    afterTest(() => clock.restore());
    const ann = { id: 1, org: 7 };
    const ruleRanIn = [];
    const guards = [
      authenticated,
      tenant(async (ctx) => (ctx.user.org === 'unpaid' ? ctx.throw(402) : ctx.user.org)),
      authorize(() => ruleRanIn.push(reach())),
    ];
    const feed = (socket) => socket.on('message', () => socket.send(String(reach())));
    const stream = () =>
      eventStream(
        (async function* () {
          yield await new Promise(() => {});
        })(),
      );
    const site = await serveSockets([channelOf({ reach }, guards), socketsOf({ feed }, guards)], {
      table: { 'GET stream': [...guards, stream] },
      methods: { verifyToken: () => ({ ...ann }) },
    });
    const headers = { authorization: 'Bearer ann' };
    const client = await join(site, { headers });
    const socket = await open(site, '/feed', { headers });
    const response = await fetch(`http://127.0.0.1:${site.port}/stream`, { headers });
    ruleRanIn.length = 0;
    const ends = Promise.all([client.left, socket.closed, response.text().then(() => 'ended')]);
    return { ann, client, socket, ends, ruleRanIn, recheck: () => clock.tick(10_000) };
  }

  it('stay while the tenant does, and their rules run in it', async () => {
    const { ann, client, socket, ruleRanIn, recheck } = await start();
    ann.org = '7';
    recheck();
    await until(() => ruleRanIn.length === 3);
    assert.deepEqual(ruleRanIn, [7, 7, 7]);
    socket.send('');
    await until(() => socket.heard.length > 0);
    assert.deepEqual([await client.ask('reach'), socket.heard], [7, ['7']]);
  });

  for (const org of [8, undefined, 'unpaid']) {
    it(`close when the tenant becomes ${org}`, async () => {
      const { ann, ends, ruleRanIn, recheck } = await start();
      ann.org = org;
      recheck();
      assert.deepEqual([await ends, ruleRanIn], [['io server disconnect', 1008, 'ended'], []]);
    });
  }
});

const shop = defineContext('shop', { isolates: true });
const inShop = defineStep(
  'shop',
  { at: 'first' },
  () => (ctx, next) => shop.run(ctx.client.handshake.auth.shop, next),
);
const Chat = channelOf(
  {
    connect: (ctx) => ctx.client.join('lobby'),
    leave: (ctx) => ctx.client.leave('lobby'),
    rooms: (ctx) => acrossTenants(() => [...ctx.client.rooms].slice(1)),
    shout: (ctx) => void acrossTenants(() => ctx.client.broadcast.emit('news')),
  },
  [byAuth, inShop()],
);

/** All the clients but the first are on the last replica. */
async function scene(params, replicas) {
  const sites = [];
  for (let n = 0; n < replicas; n++) sites.push(await serveSockets(Chat, { params }));
  const channel = sites[0].app.resolve(Sockets).of('/chat');
  const clients = {
    one: await join(sites[0], { auth: { org: 1 } }),
    text: await join(sites.at(-1), { auth: { org: '1' } }),
    two: await join(sites.at(-1), { auth: { org: 2 } }),
    none: await join(sites.at(-1)),
    shopper: await join(sites.at(-1), { auth: { org: 1, shop: 'a' } }),
  };
  /** The clients that hear what `emit` sends, once for each time. A last event marks the end. */
  async function reached(emit) {
    for (const client of Object.values(clients)) client.heard.length = 0;
    await emit();
    for (const org of [1, 2, undefined]) withTenant(org, () => channel.emit('end'));
    shop.run('a', () => withTenant(1, () => channel.emit('end')));
    await until(() => Object.values(clients).every(({ heard }) => heard.at(-1)?.[0] === 'end'));
    return Object.keys(clients).flatMap((name) => clients[name].heard.slice(1).map(() => name));
  }
  return { channel, clients, reached };
}

function itKeepsClientsApart(start) {
  const ALL = ['one', 'text', 'two', 'none'];

  it('are reached by their own tenant, and all by acrossTenants', async () => {
    const { channel, clients, reached } = await start();
    const ids = Object.values(clients).map(({ id }) => id);
    for (const [within, expected] of [
      [(work) => withTenant(1, work), ['one', 'text']],
      [(work) => withTenant(3, work), []],
      [(work) => work(), ['none']],
      [acrossTenants, ALL],
      [(work) => shop.run('a', () => acrossTenants(work)), ['shopper']],
    ]) {
      for (const some of [channel, channel.to('lobby'), channel.to(ids)])
        assert.deepEqual(await reached(() => within(() => some.emit('news'))), expected);
      assert.deepEqual(await reached(() => within(() => channel.except('lobby').emit('news'))), []);
    }
    assert.deepEqual(await reached(() => clients.one.ask('shout')), ['text', 'two', 'none']);
    await clients.two.ask('leave');
    const toLobby = () => acrossTenants(() => channel.to('lobby').emit('news'));
    assert.deepEqual(await reached(toLobby), ['one', 'text', 'none']);
  });

  it('are all listed, asked, moved and disconnected by acrossTenants', async () => {
    const { channel, clients, reached } = await start();
    assert.equal((await acrossTenants(() => channel.fetchSockets())).length, 4);
    for (const [name, client] of Object.entries(clients)) client.on('who', (reply) => reply(name));
    const answers = await acrossTenants(() => channel.timeout(10_000).emitWithAck('who'));
    assert.deepEqual(answers.sort(), ALL.toSorted());

    acrossTenants(() => channel.in('lobby').socketsJoin('aside'));
    await until(async () => (await acrossTenants(() => channel.in('aside').fetchSockets())).length === 4);
    assert.deepEqual(await reached(() => withTenant(2, () => channel.to('aside').emit('news'))), ['two']);
    assert.deepEqual(await clients.two.ask('rooms'), ['lobby', 'aside']);

    acrossTenants(() => channel.disconnectSockets());
    await Promise.all(ALL.map((name) => clients[name].left));
    assert.deepEqual(await clients.shopper.ask('rooms'), ['lobby']);
  });
}

describe("tenants' clients, on one replica,", () => {
  itKeepsClientsApart(() => scene({}, 1));

  it('recover a broadcast across tenants once, and none of another tenant', async () => {
    const site = await serveSockets(Chat, { params: { 'socket options': { connectionStateRecovery: {} } } });
    const channel = site.app.resolve(Sockets).of('/chat');
    const client = await join(site, { auth: { org: 1 } });
    withTenant(1, () => channel.emit('first'));
    await until(() => client.heard.length === 1);
    client.io.engine.close();
    await until(() => channel.sockets.size === 0);
    acrossTenants(() => channel.emit('for all'));
    withTenant(2, () => channel.emit('for two'));
    channel.emit('for none');
    await client.connect().ask('rooms');
    assert.deepEqual(
      client.heard.map(([name]) => name),
      ['first', 'for all'],
    );
  });
});

describe("tenants' clients, on two replicas,", () => {
  needsRedis();
  itKeepsClientsApart(async () => scene((await startRedis()).params, 2));
});
