import assert from 'node:assert/strict';
import { once } from 'node:events';
import { before } from 'ravel';
import { captureLogs } from '../support/app';
import { failureOf, freePort, gate, until } from '../support/wait';
import { channelOf, echo, join, joinByHand, open, serveSockets, socketsOf } from './support';

describe('closing an app with sockets', () => {
  it('ends both kinds with 1001, and waits for disconnect()', async () => {
    let left = 0;
    const disconnect = async () => (await new Promise(setImmediate), left++);
    const site = await serveSockets([channelOf({ disconnect }), socketsOf({ feed: echo })]);
    const sockets = [await open(site, '/feed'), await joinByHand(site)];
    await site.app.close();
    assert.equal(left, 1);
    assert.deepEqual(await Promise.all(sockets.map(({ closed }) => closed)), [1001, 1001]);
  });

  for (const transport of ['websocket', 'polling']) {
    it(`lets a stock client reconnect to its successor, by ${transport}`, async () => {
      const params = { port: await freePort() };
      const first = await serveSockets(channelOf(), { params });
      const client = await join(first, {
        transports: [transport],
        reconnection: true,
        reconnectionDelay: 20,
      });
      await first.app.close();
      await client.left;
      await serveSockets(channelOf({ which: () => 'second' }), { params });
      await until(() => client.connected);
      assert.equal(await client.ask('which'), 'second');
    });
  }

  it('answers the messages that it has taken, and refuses later ones with 503', async () => {
    const go = gate();
    const site = await serveSockets(channelOf({ hold: () => go, echo: (ctx) => ctx.data }));
    const [client, idle] = [await join(site), await join(site)];
    const taken = [client.ask('hold'), client.ask('echo', 'waiting')];
    await client.ask('unknown');
    const closed = site.app.close();
    await idle.left;
    assert.equal(await client.ask('echo', 'late'), 503);
    go.open('held');
    assert.deepEqual(await Promise.all(taken), ['held', 'waiting']);
    await closed;
    assert.equal(await client.left, 'transport close');
  });

  it("gives up on a message at 'shutdown timeout', and says so", async () => {
    const entered = gate();
    const hang = (ctx) => (entered.open(ctx.signal), gate());
    const site = await serveSockets(channelOf({ hang }), { params: { 'shutdown timeout': 100 } });
    const socket = await joinByHand(site);
    socket.send('42/chat,["hang"]');
    const signal = await entered;
    const logs = captureLogs(site.app, 'warn');
    await site.app.close();
    assert.deepEqual([signal.aborted, await socket.closed], [true, 1001]);
    assert.match(JSON.stringify(logs), /Socket messages still under way/);
  });

  it('does not wait for peers that never answer the close frame', async () => {
    const params = { 'shutdown timeout': 60_000 };
    const site = await serveSockets([channelOf(), socketsOf({ feed: echo })], { params });
    for (const socket of [await open(site, '/feed'), await joinByHand(site)]) socket.pause();
    await Promise.all([once(site.app.server, 'close'), site.app.close()]);
    assert.equal(site.app.listening, false);
  });

  it('opens no socket whose guards were still running', async () => {
    const [entered, go] = [gate(), gate()];
    let calls = 0;
    const slow = before(async (_ctx, next) => (entered.open(), await go, next()));
    const site = await serveSockets(socketsOf({ slow: [slow, () => calls++], feed: echo }));
    const [other, refusal] = [await open(site, '/feed'), failureOf(() => open(site, '/slow'))];
    await entered;
    const closed = site.app.close();
    await other.closed;
    go.open();
    await Promise.all([refusal, closed]);
    assert.equal(calls, 0);
  });
});
