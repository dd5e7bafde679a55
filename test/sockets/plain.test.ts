import assert from 'node:assert/strict';
import { once } from 'node:events';
import { authenticated, authorize, before, rateLimit, transaction } from 'ravel';
import { captureLogs } from '../support/app';
import { freshDatabase } from '../support/databases';
import { failureOf, gate, until } from '../support/wait';
import { cookieOf, dial, echo, frame, open, serveSockets, socketsOf } from './support';

const refusal = (...args) => failureOf(() => open(...args));
const firstMessage = async (...args) => {
  const socket = await open(...args);
  return (await until(() => socket.heard.length > 0 && socket.heard))[0];
};

describe('a plain WebSocket', () => {
  it("gets a ws socket and the handshake's ctx, beside a route of the same path", async () => {
    const greet = (socket, ctx) =>
      socket.send(`${ctx.user.name} ${ctx.params.room} ${ctx.query.q} ${socket.protocol}`);
    const table = { 'GET rooms/:room': () => 'page' };
    const site = await serveSockets(socketsOf({ 'rooms/:room': greet }, [authenticated]), { table });
    const headers = cookieOf(await site.signIn('ann'));
    assert.equal(
      await firstMessage(site, '/rooms/caf%C3%A9/?q=1', { headers, protocols: 'v1' }),
      'ann café 1 v1',
    );
    assert.equal((await site.get('/rooms/a')).text, 'page');
  });

  it('speaks the subprotocol that the app set, or else the first that was offered', async () => {
    const choose = before((ctx, next) => {
      if (ctx.query.use) ctx.set('Sec-WebSocket-Protocol', ctx.query.use);
      return next();
    });
    const site = await serveSockets(socketsOf({ feed: [choose, (socket) => socket.send(socket.protocol)] }));
    const protocols = ['v2', 'v1'];
    assert.equal(await firstMessage(site, '/feed', { protocols }), 'v2');
    assert.equal(await firstMessage(site, '/feed?use=v1', { protocols }), 'v1');
    assert.equal(await firstMessage(site, '/feed?use=v3,%20v1', { protocols }), 'v1');
    assert.equal((await open(site, '/feed?use=v1')).protocol, '');
    await assert.rejects(open(site, '/feed?use=v3', { protocols }), /no subprotocol/);
  });

  it('is refused with an ordinary status by the rate limit, the guards and @before, in that order', async () => {
    let calls = 0;
    const steps = [
      before((ctx, next) => (ctx.query.ticket ? next() : ctx.throw(402, 'Buy a ticket.'))),
      authorize({ role: 'admin' }),
      authenticated({ redirect: true }),
      rateLimit({ limit: 4, per: 3600 }),
    ];
    const site = await serveSockets(
      socketsOf({ feed: [...steps, (socket) => socket.send(`call ${++calls}`)] }),
    );
    const as = (name) => ({ headers: { authorization: `Bearer ${name}` } });
    const stranger = await refusal(site, '/feed');
    assert.deepEqual([stranger.status, stranger.headers['www-authenticate']], [401, 'Bearer']);
    assert.equal((await refusal(site, '/feed', as('bob'))).status, 403);
    const unpaid = await refusal(site, '/feed', as('ann'));
    assert.deepEqual([unpaid.status, /Buy a ticket/.test(unpaid.text)], [402, true]);
    assert.equal(await firstMessage(site, '/feed?ticket=1', as('ann')), 'call 1');
    const limited = await refusal(site, '/feed');
    assert.deepEqual([limited.status, Number(limited.headers['retry-after']) > 0], [429, true]);
    assert.equal((await refusal(site, '/other')).status, 404);
  });

  it('is refused by middleware that answers, or that fails on its way out', async () => {
    const answers = before((ctx) => void Object.assign(ctx, { status: 418, body: 'tea' }));
    const fails = before(async (ctx, next) => (await next(), ctx.throw(409)));
    const site = await serveSockets(socketsOf({ answers: [answers, echo], fails: [fails, echo] }));
    const { status, text } = await refusal(site, '/answers');
    assert.deepEqual([status, text, (await refusal(site, '/fails')).status], [418, 'tea', 409]);
  });

  it('sends the headers and the session that middleware set', async () => {
    const remember = before((ctx, next) => ((ctx.session.seen = true), ctx.set('x-room', 'a'), next()));
    const site = await serveSockets(socketsOf({ feed: [remember, echo] }));
    const { headers } = await open(site, '/feed');
    const cookie = headers['set-cookie'].map((each) => each.split(';')[0]).join('; ');
    assert.equal(headers['x-room'], 'a');
    assert.deepEqual((await site.get('/session', { headers: { cookie } })).json, { seen: true });
  });

  it("takes a cookie only from the app's origin or a trusted one", async () => {
    const params = { 'trusted origins': ['https://friend.example'] };
    const site = await serveSockets(socketsOf({ feed: echo }), { params });
    const headers = cookieOf(await site.signIn('ann'));
    for (const origin of [`http://127.0.0.1:${site.port}`, 'https://friend.example', undefined])
      await open(site, '/feed', { headers, origin });
    await open(site, '/feed', { origin: 'https://other.example' });
    for (const origin of ['https://other.example', 'null', 'https://friend.example.other.example'])
      assert.equal((await refusal(site, '/feed', { headers, origin })).status, 403);
  });

  it('loses no message that was sent during the guards', async () => {
    const [entered, go] = [gate(), gate()];
    const slow = before(async (_ctx, next) => (entered.open(), await go, next()));
    const site = await serveSockets(socketsOf({ feed: [slow, echo] }));
    const socket = await dial(site, '/feed', frame('first'));
    await entered;
    await new Promise((resolve) => socket.write(frame('second'), resolve));
    await site.get('/plain');
    go.open();
    await until(() => /^HTTP\/1.1 101.*first.*second/s.test(socket.text));
  });

  it('loses no message while an async handler has yet to listen', async () => {
    const go = gate();
    const site = await serveSockets(socketsOf({ feed: async (socket) => (await go, echo(socket), gate()) }));
    const socket = await open(site, '/feed');
    const sent = Array.from({ length: 300 }, (_, n) => `${n} ${'x'.repeat(500)}`);
    for (const text of sent) socket.send(text);
    await site.get('/plain');
    go.open();
    await until(() => socket.heard.length === sent.length);
    assert.deepEqual(socket.heard, sent);
  });

  it('closes with 1011 when the handler or a listener fails, and logs why', async () => {
    const fail = () => assert.fail('a secret');
    const table = {
      throws: fail,
      rejects: async () => fail(),
      listener: (socket) => socket.on('message', fail),
      later: (socket) => socket.once('message', async () => fail()),
    };
    const site = await serveSockets(socketsOf(table));
    const logs = captureLogs(site.app, 'error');
    for (const path of Object.keys(table)) {
      const socket = await open(site, `/${path}`);
      socket.send('hello');
      const [code, reason] = await once(socket, 'close');
      assert.deepEqual([code, String(reason)], [1011, '']);
      assert.match(JSON.stringify(logs.at(-1)), new RegExp(`WS /${path} failed.*a secret`));
    }
  });

  it('aborts ctx.signal when it closes, and not before', async () => {
    let signal;
    const site = await serveSockets(
      socketsOf({ feed: (socket, ctx) => ((signal = ctx.signal), echo(socket)) }),
      {
        params: { 'request timeout': 1 },
      },
    );
    const socket = await open(site, '/feed');
    socket.send('hello');
    await until(() => socket.heard.length > 0);
    assert.equal(signal.aborted, false);
    socket.close();
    await until(() => signal.aborted);
  });

  it('holds no transaction, though its class has one', async () => {
    const database = await freshDatabase('sqlite');
    const feed = (socket, ctx) => (socket.send(JSON.stringify(ctx.transaction ?? {})), gate());
    const table = { 'POST write': [transaction, () => 'written'] };
    const site = await serveSockets(socketsOf({ feed }, [transaction]), { setup: database.register, table });
    assert.equal(await firstMessage(site, '/feed'), '{}');
    assert.equal((await site.post('/write')).text, 'written');
  });
});
