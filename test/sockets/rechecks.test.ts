import assert from 'node:assert/strict';
import { once } from 'node:events';
import { authenticated, authorize, defineContext, defineStep } from 'ravel';
import sinon from 'sinon';
import { afterTest } from '../support/cleanup';
import { gate, until } from '../support/wait';
import { channelOf, cookieOf, echo, join, joinByHand, open, serveSockets, socketsOf } from './support';

/** Takes over intervals. `pass` moves them on a second at a time, with a real request after each. */
function fakeIntervals() {
  const clock = sinon.useFakeTimers({
    toFake: ['setInterval', 'clearInterval'],
    shouldClearNativeTimers: true,
  });
  afterTest(() => clock.restore());
  return async function pass(seconds, site) {
    for (let n = 0; n < seconds; n++) {
      clock.tick(1000);
      await site.get('/plain');
    }
  };
}

const start = (guard, parts = {}) =>
  serveSockets(
    [channelOf({ team: (ctx) => ctx.user.team }, [guard]), socketsOf({ feed: echo }, [guard])],
    parts,
  );
const both = async (site, headers) => [await join(site, { headers }), await open(site, '/feed', { headers })];
const ends = ([client, socket]) => Promise.all([client.left, socket.closed]);

describe("a signed-in user's sockets", () => {
  it('close when that session signs out, and no others do', async () => {
    const site = await start(authenticated);
    const [laptop, phone] = [await site.signIn('ann'), await site.signIn('ann')];
    const [leaving, [staying]] = [await both(site, cookieOf(laptop)), await both(site, cookieOf(phone))];
    await laptop.post('/leave');
    assert.deepEqual(await ends(leaving), ['io server disconnect', 1008]);
    assert.equal(await staying.ask('team'), 'red');
  });

  it("are checked with a clean lookup, and with each connection's own values for its rules", async () => {
    const pass = fakeIntervals();
    const shop = defineContext('shop');
    const inShop = defineStep(
      'shop',
      { at: 'first' },
      () => (ctx, next) => shop.run(ctx.get('x-shop'), next),
    );
    const seen = [];
    const steps = [inShop(), authorize(() => seen.push(`rule ${shop.current}`))];
    const verifyToken = () => (seen.push(`lookup ${shop.current}`), { id: 1 });
    const site = await serveSockets([channelOf({}, steps), socketsOf({ feed: echo }, steps)], {
      methods: { verifyToken },
    });
    const from = (name) => ({ headers: { authorization: 'Bearer ann', 'x-shop': name } });
    await join(site, from('a'));
    await open(site, '/feed', from('b'));
    seen.length = 0;
    await pass(10, site);
    await until(() => seen.length >= 3);
    assert.deepEqual(seen.slice(0, 3), ['lookup undefined', 'rule a', 'rule b']);
  });

  it('close if the session signs out during the guards', async () => {
    const [entered, go] = [gate(), gate()];
    let waiting = 0;
    const site = await start(authorize(() => (++waiting === 2 && entered.open(), go)));
    const browser = await site.signIn('ann');
    const headers = cookieOf(browser);
    const opening = Promise.all([join(site, { headers }), open(site, '/feed', { headers })]);
    await entered;
    await browser.post('/leave');
    go.open(true);
    assert.deepEqual(await ends(await opening), ['io server disconnect', 1008]);
  });

  it('run nothing more after the sign-out', async () => {
    const [go, ran] = [gate(), []];
    const note = (data) => void ran.push(String(data));
    const Chat = channelOf({ hold: () => go, note: (ctx) => note(ctx.data), disconnect: () => note('left') });
    let plain;
    const site = await serveSockets([
      Chat,
      socketsOf({ feed: (socket) => (plain = socket.on('message', note)) }),
    ]);
    const browser = await site.signIn('ann');
    const [client, socket] = await both(site, cookieOf(browser));
    const queued = client.emit('hold').ask('note', 'queued');
    await client.ask('unknown');
    socket.pause();
    const plainClosed = once(plain, 'close');
    await browser.post('/leave');
    socket.send('ignoring the close frame');
    assert.equal(await queued, 401);
    go.open();
    await plainClosed;
    assert.deepEqual(ran, ['left']);
  });

  for (const [title, change] of [
    ['loses the role', (users) => (users[2].role = 'guest')],
    ['is deleted', (users) => users.pop()],
  ]) {
    it(`close within 15 seconds when the user ${title}, by session or by token`, async () => {
      const pass = fakeIntervals();
      const site = await start(authorize({ role: 'editor' }));
      const bySession = await both(site, cookieOf(await site.signIn('bob')));
      const byToken = await both(site, { authorization: 'Bearer bob' });
      const [other] = await both(site, { authorization: 'Bearer ann' });
      change(site.users);
      await pass(13, site);
      for (const pair of [bySession, byToken])
        assert.deepEqual(await ends(pair), ['io server disconnect', 1008]);
      assert.equal(await other.ask('team'), 'red');
    });
  }

  it("share one lookup, whose user is the next message's", async () => {
    const pass = fakeIntervals();
    const site = await start(authenticated);
    const clients = [];
    for (let n = 0; n < 5; n++) clients.push(...(await both(site, cookieOf(await site.signIn('bob')))));
    site.users[2] = { ...site.users[2], team: 'blue' };
    const lookups = sinon.spy(site.app.resolve('accounts'), 'deserializeUser');
    assert.equal(await clients[0].ask('team'), 'red');
    await pass(11, site);
    await until(async () => (await clients[0].ask('team')) === 'blue');
    assert.equal(lookups.callCount, 1);
  });

  it('close so that clients try again, when the user cannot be looked up for 15 seconds', async () => {
    const pass = fakeIntervals();
    const site = await start(authenticated);
    const pair = await both(site, cookieOf(await site.signIn('bob')));
    sinon.stub(site.app.resolve('accounts'), 'deserializeUser').rejects(new Error('The database is away.'));
    await pass(15, site);
    assert.deepEqual(await ends(pair), ['transport close', 1013]);
  });
});

describe('a dead peer', () => {
  it('loses its plain socket within 60 seconds, while a silent one that answers pings stays', async () => {
    const pass = fakeIntervals();
    const site = await serveSockets(socketsOf({ feed: echo }));
    const [dead, quiet] = [await open(site, '/feed', { autoPong: false }), await open(site, '/feed')];
    await pass(60, site);
    assert.equal(await dead.closed, 1006);
    await pass(30, site);
    assert.equal(quiet.readyState, quiet.OPEN);
  });

  it("leaves a channel by Socket.IO's heartbeat, which takes under 60 seconds", async () => {
    const { heard } = await joinByHand(await serveSockets(channelOf()));
    const { pingInterval, pingTimeout } = JSON.parse(heard[0].slice(1));
    assert.ok(pingInterval + pingTimeout < 60_000);
    const left = gate();
    const params = { 'socket options': { pingInterval: 200, pingTimeout: 800 } };
    const quick = await serveSockets(channelOf({ disconnect: (ctx) => left.open(ctx.data) }), { params });
    (await joinByHand(quick)).pause();
    assert.equal(await left, 'ping timeout');
  });
});
