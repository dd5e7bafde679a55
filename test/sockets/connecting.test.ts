import assert from 'node:assert/strict';
import { once } from 'node:events';
import {
  allowAnonymous,
  authenticated,
  authorize,
  before,
  defineStep,
  koaconfig,
  Module,
  rateLimit,
} from 'ravel';
import { captureLogs, createApp } from '../support/app';
import { failureOf, gate, until } from '../support/wait';
import { channelOf, cookieOf, ENGINE, join, open, serveSockets, socketsOf } from './support';

const who = (ctx) => ctx.user?.name ?? 'nobody';
const refusal = async (...args) => (await failureOf(() => join(...args))).data;

for (const transport of ['websocket', 'polling']) {
  describe(`connecting to a channel by ${transport}`, () => {
    const transports = [transport];

    it('finds the user by cookie, Authorization header or auth.token', async () => {
      const site = await serveSockets(channelOf({ who }, [authenticated]));
      const cookie = cookieOf(await site.signIn('ann'));
      for (const [options, name] of [
        [{ headers: cookie }, 'ann'],
        [{ headers: { authorization: 'Bearer bob' } }, 'bob'],
        [{ auth: { token: 'root' } }, 'root'],
        [{ auth: { token: 'Bearer root' } }, 'root'],
        [{ auth: { token: 'bob' }, headers: cookie }, 'bob'],
      ])
        assert.equal(await (await join(site, { transports, ...options })).ask('who'), name);
    });

    it('refuses with the status of the guard, and never runs connect()', async () => {
      const connected = [];
      const connect = (ctx) => void connected.push(who(ctx));
      const guards = [authenticated({ redirect: true }), authorize({ role: 'admin' })];
      const site = await serveSockets(channelOf({ connect }, guards));
      assert.deepEqual(await refusal(site, { transports }), {
        status: 401,
        title: 'Unauthorized',
        detail: 'Sign in first.',
      });
      for (const token of ['nobody', '', 7, { name: 'ann' }, ['ann']])
        assert.equal((await refusal(site, { transports, auth: { token } })).status, 401);
      assert.equal((await refusal(site, { transports, auth: { token: 'bob' } })).status, 403);
      await join(site, { transports, auth: { token: 'ann' } });
      assert.deepEqual(connected, ['ann']);
    });

    it("takes a cookie only from the app's origin or a trusted one", async () => {
      const params = { 'trusted origins': ['https://friend.example'] };
      const site = await serveSockets(channelOf({ who }), { params });
      const cookie = cookieOf(await site.signIn('ann'));
      const from = (origin, headers = cookie) => join(site, { transports, headers: { ...headers, origin } });
      assert.equal(await (await from(`http://127.0.0.1:${site.port}`)).ask('who'), 'ann');
      assert.equal(await (await from('https://friend.example')).ask('who'), 'ann');
      assert.equal(
        await (await from('https://other.example', { authorization: 'Bearer bob' })).ask('who'),
        'bob',
      );
      for (const origin of ['https://other.example', 'null', 'http://127.0.0.1:1']) {
        await assert.rejects(from(origin));
        const headers = { ...cookie, origin };
        const { status } = await (transport === 'polling'
          ? site.get('/socket.io/?EIO=4&transport=polling', { headers })
          : failureOf(() => open(site, ENGINE, { headers })));
        assert.equal(status, 403);
      }
    });

    it('sends what connect() emitted to an accepted client, and nothing to a refused one', async () => {
      function connect(ctx) {
        ctx.client.join('lobby');
        ctx.client.emit('welcome');
        this.to('lobby').emit('arrived', ctx.data.name);
        if (ctx.data.name === 'eve') ctx.throw(409, 'The room is full.');
      }
      const site = await serveSockets(channelOf({ connect }));
      const ann = await join(site, { transports, auth: { name: 'ann' } });
      await until(() => ann.heard.length === 2);
      assert.deepEqual(ann.heard, [['welcome'], ['arrived', 'ann']]);

      const eve = await open(site, ENGINE);
      eve.send('40/chat,{"name":"eve"}');
      await until(() => eve.heard.length > 1);
      assert.match(eve.heard[1], /^44\/chat,.*"status":409/);
    });
  });
}

describe("a channel's connect and disconnect", () => {
  it('hides an unexpected error from the client, and logs it', async () => {
    const site = await serveSockets(channelOf({ connect: () => Promise.reject(new Error('a secret')) }));
    const logs = captureLogs(site.app, 'error');
    const error = await failureOf(() => join(site));
    assert.equal(error.data.status, 500);
    assert.doesNotMatch(error.message + JSON.stringify(error.data), /secret/);
    assert.match(JSON.stringify(logs), /CONNECT \/chat failed.*a secret/);
  });

  it('takes no user for a stranger when the lookup fails', async () => {
    const verifyToken = () => Promise.reject(new Error('The database is away.'));
    const site = await serveSockets(channelOf(), { methods: { verifyToken } });
    assert.equal((await refusal(site, { auth: { token: 'ann' } })).status, 500);
  });

  it('refuses a client that connect() disconnects', async () => {
    const site = await serveSockets(channelOf({ connect: (ctx) => void ctx.client.disconnect() }));
    assert.equal((await refusal(site)).status, 403);
  });

  it('starts each message, and disconnect(), from the state that connect() left', async () => {
    const left = gate();
    const site = await serveSockets(
      channelOf({
        connect: (ctx) => void (ctx.state.count = 10),
        count: (ctx) => [++ctx.state.count, ctx.ip, ctx.get('X-Team')],
        disconnect: (ctx) => left.open([who(ctx), ctx.state.count, ctx.data]),
      }),
    );
    const headers = { 'x-forwarded-for': '192.0.2.7', 'x-team': 'red' };
    const client = await join(site, { auth: { token: 'ann' }, headers });
    for (let n = 0; n < 2; n++) assert.deepEqual(await client.ask('count'), [11, '192.0.2.7', 'red']);
    client.close();
    assert.deepEqual(await left, ['ann', 10, 'client namespace disconnect']);
  });

  it('runs disconnect() for a client that left during connect(), whose signal aborts', async () => {
    const [entered, left] = [gate(), gate()];
    function connect(ctx) {
      ctx.client.join('lobby');
      entered.open();
      return once(ctx.signal, 'abort');
    }
    const disconnect = (ctx) => left.open([ctx.data, ctx.client.rooms.has('lobby')]);
    const site = await serveSockets(channelOf({ connect, disconnect }));
    const socket = await open(site, ENGINE);
    socket.send('40/chat,');
    await entered;
    socket.terminate();
    assert.deepEqual(await left, ['transport close', true]);
  });

  it('shows disconnect() the rooms that the client was in, which it has left', async () => {
    const seen = [];
    const site = await serveSockets(
      channelOf({
        connect: (ctx) => ctx.client.join(['lobby', 7]),
        kick: async (ctx) => void ctx.client.disconnect(),
        async disconnect(ctx) {
          const members = await this.to('lobby').fetchSockets();
          seen.push([[...ctx.client.rooms], members.length]);
        },
      }),
    );
    for (const leave of [(c) => c.close(), (c) => c.io.engine.close(), (c) => c.emit('kick')]) {
      const client = await join(site);
      const { id } = client;
      leave(client);
      assert.deepEqual(await until(() => seen.pop()), [[id, 'lobby', 7], 0]);
    }
  });

  it('logs a disconnect() that throws, and goes on', async () => {
    const site = await serveSockets(channelOf({ who, disconnect: () => Promise.reject(new Error('oops')) }));
    const logs = captureLogs(site.app, 'error');
    (await join(site)).close();
    await until(() => /DISCONNECT \/chat failed/.test(JSON.stringify(logs)));
    assert.equal(await (await join(site)).ask('who'), 'nobody');
  });
});

describe('the rules of a channel', () => {
  it("include the app's, unless the class allows anonymous clients", async () => {
    const steps = [];
    const noted = defineStep('note', { at: 'guarded' }, () => (ctx, next) => (steps.push(who(ctx)), next()));
    const classes = [
      channelOf({ who }),
      channelOf({ who, mine: [authenticated, who] }, [allowAnonymous], '/open'),
    ];
    const site = await serveSockets(classes, { setup: (app) => app.decorateRoutes(authenticated, noted()) });
    assert.equal((await refusal(site)).status, 401);
    const stranger = await join(site, { path: '/open' });
    assert.deepEqual([await stranger.ask('who'), await stranger.ask('mine')], ['nobody', 401]);
    assert.deepEqual(steps, ['nobody', 'nobody']);
  });

  const refusing = {
    'sets a status': [402, (ctx) => void (ctx.status = 402)],
    "doesn't call next()": [403, () => {}],
    "swallows a guard's error": [401, (_ctx, next) => next().catch(() => {})],
    "turns a guard's error into a status": [404, (ctx, next) => next().catch(() => (ctx.status = 404))],
  };
  for (const [how, [status, middleware]] of Object.entries(refusing)) {
    it(`refuse a client or a message if a step ${how}`, async () => {
      const step = defineStep('gate', { at: 'first' }, () => middleware)();
      const site = await serveSockets([
        channelOf({ who }, [step, authenticated]),
        channelOf({ who: [step, authenticated, who] }, [], '/open'),
      ]);
      assert.equal((await refusal(site)).status, status);
      assert.equal(await (await join(site, { path: '/open' })).ask('who'), status);
    });
  }

  it('let a step answer a message itself', async () => {
    const canned = defineStep('canned', { at: 'handler' }, () => (ctx) => void (ctx.body = 'canned'));
    const site = await serveSockets(channelOf({ who: [canned(), who] }));
    assert.equal(await (await join(site)).ask('who'), 'canned');
  });

  it("leave out the app's @before, with a warning", async () => {
    const app = createApp({ routes: [channelOf({ who })] }).decorateRoutes(before((_ctx, next) => next()));
    const logs = captureLogs(app, 'warn');
    await app.init();
    assert.match(JSON.stringify(logs), /doesn't run for the channel \/chat/);
  });

  it('give a handshake the deadline of the app, and an open socket none', async () => {
    const release = gate();
    const slow = authorize(({ name }) => name === 'ann' || release);
    let calls = 0;
    const feed = (socket, ctx) => (
      calls++,
      socket.on('message', () => socket.send(String(ctx.signal.aborted)))
    );
    const classes = [channelOf({ who, connect: () => calls++ }, [slow]), socketsOf({ feed }, [slow])];
    const site = await serveSockets(classes, { params: { 'request timeout': 200 } });
    const [ann, bob] = ['ann', 'bob'].map((name) => ({ headers: { authorization: `Bearer ${name}` } }));
    const [client, socket] = [await join(site, ann), await open(site, '/feed', ann)];

    assert.equal((await refusal(site, bob)).status, 503);
    assert.equal((await failureOf(() => open(site, '/feed', bob))).status, 503);
    release.open(true);
    socket.send('aborted?');
    assert.deepEqual(
      [await until(() => socket.heard[0]), await client.ask('who'), calls],
      ['false', 'ann', 2],
    );
  });

  it('count connections and each message apart, under a rate limit on the class', async () => {
    const site = await serveSockets(channelOf({ who }, [rateLimit({ limit: 2, per: 3600 })]));
    const [client] = [await join(site), await join(site)];
    assert.equal((await refusal(site)).status, 429);
    assert.deepEqual(await Promise.all([1, 2, 3].map(() => client.ask('who'))), ['nobody', 'nobody', 429]);
  });

  it("include the app's Koa middleware", async () => {
    class Tenants extends Module {
      @koaconfig
      configure(koa) {
        koa.use((ctx, next) => ((ctx.state.tenant = ctx.get('x-tenant') || ctx.throw(402)), next()));
      }
    }
    const site = await serveSockets(channelOf({ tenant: (ctx) => ctx.state.tenant }), {
      modules: { Tenants },
    });
    assert.equal((await refusal(site)).status, 402);
    assert.equal(await (await join(site, { headers: { 'x-tenant': 'acme' } })).ask('tenant'), 'acme');
  });

  it('let nobody into a namespace that is no channel', async () => {
    const site = await serveSockets(channelOf());
    assert.equal((await refusal(site, { path: '/' })).status, 404);
    await assert.rejects(join(site, { path: '/other' }), /Invalid namespace/);
  });

  it("follow 'socket options'", async () => {
    const params = { 'socket options': { path: '/live', transports: ['websocket'] } };
    const site = await serveSockets(channelOf({ who }, [], '/'), { params });
    assert.equal(await (await join(site, { path: '/', enginePath: '/live' })).ask('who'), 'nobody');
    await assert.rejects(join(site, { path: '/', enginePath: '/live', transports: ['polling'] }));
    assert.equal((await site.get('/socket.io/?EIO=4&transport=polling')).status, 404);
  });
});
