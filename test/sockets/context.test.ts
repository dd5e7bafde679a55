import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { defineContext, defineStep, koaconfig, Module } from 'ravel';
import { captureLogs } from '../support/app';
import { gate, until } from '../support/wait';
import { channelOf, join, open, serveSockets, socketsOf } from './support';

const locale = defineContext('locale');
const localised = (value) =>
  defineStep('locale', { at: 'guarded' }, () => (ctx, next) => locale.run(value(ctx), next))();
/** A step that sets the value around a channel's connection, and around none of its messages. */
const atConnection = defineStep('locale', { at: 'guarded' }, () => (ctx, next) => {
  return ctx.data?.locale ? locale.run(ctx.data.locale, next) : next();
})();
const current = () => locale.current ?? 'none';

for (const transport of ['websocket', 'polling']) {
  describe(`a channel's work, by ${transport},`, () => {
    const connect = (site, auth) => join(site, { transports: [transport], auth });

    it('starts with the values of its connection, though the class has no connect()', async () => {
      const left = [];
      const Chat = channelOf(
        {
          current,
          own: [localised(() => 'de'), async () => current()],
          listen: (ctx) => void ctx.client.on('raw', (reply) => reply(current())),
          disconnect: () => left.push(current()),
        },
        [atConnection],
      );
      const site = await serveSockets(Chat);
      const [french, plain] = [await connect(site, { locale: 'fr' }), await connect(site, {})];
      const answers = (client) => Promise.all(['own', 'current'].map((name) => client.ask(name)));
      assert.deepEqual(
        [await answers(french), await answers(plain)],
        [
          ['de', 'fr'],
          ['de', 'none'],
        ],
      );
      await french.ask('listen');
      assert.equal(await french.emitWithAck('raw'), 'fr');
      french.close();
      assert.equal(await until(() => left[0]), 'fr');
    });

    it('has nothing of the request that disconnects it, or of the one that carried a message', async () => {
      const foreign = new AsyncLocalStorage();
      const left = gate();
      let socket;
      function say(ctx) {
        socket = ctx.client;
        this.log.warn('said');
        socket.on('disconnect', () => this.log.warn('listener'));
        return new Promise((resolve) => socket.emit('sure?', () => resolve(this.log.warn('answered'))));
      }
      function disconnect() {
        this.log.warn('left');
        left.open([current(), foreign.getStore(), this.app.currentContext]);
      }
      function kick() {
        this.log.warn('kicked');
        foreign.run('request', () => socket.disconnect());
      }
      const site = await serveSockets(channelOf({ say, disconnect }), {
        params: { 'request log': true, 'request context': true },
        table: { 'POST kick': [localised(() => 'de'), kick] },
      });
      const logs = captureLogs(site.app, 'warn');
      const client = await connect(site, {});
      await client.on('sure?', (reply) => reply()).ask('say');
      await site.post('/kick');
      assert.deepEqual(await left, ['none', undefined, undefined]);
      assert.deepEqual(
        logs.map(({ message, requestId }) => [message, !!requestId]),
        [
          ['said', false],
          ['answered', false],
          ['kicked', true],
          ['left', false],
          ['listener', false],
        ],
      );
    });
  });
}

describe('context values', () => {
  it("reach a plain WebSocket's listeners from its handler, whoever causes the event", async () => {
    const closed = gate();
    let server;
    function feed(socket) {
      server = socket;
      socket.send(current());
      socket.on('message', () => socket.send(current()));
      socket.on('close', () => closed.open(current()));
    }
    const site = await serveSockets(socketsOf({ feed: [localised(() => 'fr'), feed] }));
    const socket = await open(site, '/feed');
    socket.send('hello');
    await until(() => socket.heard.length === 2);
    locale.run('de', () => (server.emit('message', 'local'), server.close()));
    await socket.closed;
    assert.deepEqual([...socket.heard, await closed], ['fr', 'fr', 'fr', 'fr']);
  });

  it("reach both kinds from the app's Koa middleware", async () => {
    class Locales extends Module {
      @koaconfig
      configure(koa) {
        koa.use((ctx, next) => locale.run(ctx.get('accept-language'), next));
      }
    }
    const feed = (socket) => socket.on('message', () => socket.send(current()));
    const site = await serveSockets([channelOf({ current }), socketsOf({ feed })], { modules: { Locales } });
    const headers = { 'accept-language': 'fr' };
    const [client, socket] = [await join(site, { headers }), await open(site, '/feed', { headers })];
    socket.send('hello');
    assert.deepEqual([await client.ask('current'), await until(() => socket.heard[0])], ['fr', 'fr']);
  });
});
