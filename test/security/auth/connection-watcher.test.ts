import assert from 'node:assert/strict';
import { authorize } from 'ravel';
import sinon from 'sinon';
import { afterTest } from '../../support/cleanup';
import { internalsOf } from '../../support/internals';
import { needsRedis, startRedis } from '../../support/redis';
import { serveAccounts } from '../../support/sign-in';
import { gate, until } from '../../support/wait';

const PHONE = { headers: { 'x-auth-token': 'key-1', 'x-auth-client': 'phone' } };

/** A site where each GET /watch adds a connection to `connections`, with `reason` once it has ended. */
async function serveWatched({ rule = { team: 'red' }, ...parts } = {}) {
  const connections = [];
  function watch(ctx) {
    const { auth, http } = internalsOf(this.app);
    const route = http.routes.find(({ path }) => path === '/watch');
    const connection = auth.watch(ctx, route, (reason) => (connection.reason = reason));
    afterTest(() => connection.stop());
    return connections.push(connection);
  }
  const site = await serveAccounts({ ...parts, table: { 'GET watch': [authorize(rule), watch] } });
  const verdicts = () => Promise.all(connections.map((connection) => connection.check()));
  return {
    ...site,
    connections,
    verdicts,
    lookups: sinon.stub(site.app.resolve('accounts'), 'deserializeUser').callThrough(),
  };
}

function fakeIntervals() {
  const clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  afterTest(() => clock.restore());
  return clock;
}

describe('the checks of authenticated connections', () => {
  it('tell a sign-out from a refusal, for sessions and tokens', async () => {
    const tokens = new Set(['good']);
    const verifyToken = (token) => tokens.has(token) && { id: 9, team: 'red' };
    const site = await serveWatched({ methods: { verifyToken } });
    const [ann, bob] = [await site.signIn('ann'), await site.signIn('bob')];
    await ann.get('/watch');
    await bob.get('/watch');
    await site.get('/watch', PHONE);
    await site.get('/watch', { headers: { authorization: 'Bearer good' } });
    assert.deepEqual(await site.verdicts(), ['allowed', 'allowed', 'allowed', 'allowed']);

    await ann.post('/leave');
    const reasons = () => site.connections.map(({ reason }) => reason);
    assert.deepEqual(reasons(), ['signed out', undefined, undefined, undefined]);
    site.users[2] = { ...site.users[2], team: 'blue' };
    site.users.splice(1, 1);
    tokens.clear();
    await site.verdicts();
    assert.deepEqual(reasons(), ['signed out', 'forbidden', 'signed out', 'signed out']);
  });

  it('look a user up once for all their sessions and tokens, and at most once a second', async () => {
    const site = await serveWatched();
    for (let n = 0; n < 3; n++) await (await site.signIn('ann')).get('/watch');
    await site.get('/watch', PHONE);
    site.lookups.resetHistory();
    const began = performance.now();
    await site.verdicts();
    await Promise.all([site.verdicts(), site.verdicts()]);
    assert.equal(site.lookups.callCount, 2);
    assert.ok(performance.now() - began >= 990);
  });

  it('look 100 users up at once, and the rest as those finish', async () => {
    const release = gate();
    let [isHeld, lookups] = [false, 0];
    const verifyToken = async (id) => (isHeld && (lookups++, await release), { id, team: 'red' });
    const site = await serveWatched({ methods: { verifyToken } });
    for (let id = 0; id < 130; id++) await site.get('/watch', { headers: { authorization: `Bearer ${id}` } });
    isHeld = true;
    const verdicts = site.verdicts();
    await until(() => lookups >= 100);
    await site.get('/plain');
    assert.equal(lookups, 100);
    release.open();
    assert.deepEqual([new Set(await verdicts), lookups], [new Set(['allowed']), 130]);
  });

  it('run by themselves, and end with the last connection', async () => {
    const site = await serveWatched({ rule: (user, ctx) => user.team === 'red' || ctx.throw(403) });
    const clock = fakeIntervals();
    await (await site.signIn('bob')).get('/watch');
    site.users[2].team = 'blue';
    clock.tick(10_000);
    assert.equal(await until(() => site.connections[0].reason), 'forbidden');
    assert.equal(clock.countTimers(), 0);
  });

  it('outlast a short fault, and end a connection whom nothing has confirmed for 14 s', async () => {
    const site = await serveWatched();
    const clock = fakeIntervals();
    await (await site.signIn('bob')).get('/watch');
    site.lookups.rejects(new Error('The database is away.'));
    clock.tick(13_000);
    assert.deepEqual([await site.verdicts(), site.connections[0].reason], [['unavailable'], undefined]);
    clock.tick(1000);
    assert.equal(site.connections[0].reason, 'unavailable');
  });

  describe('on two replicas', () => {
    needsRedis();

    it('end the connections of a session that signs out elsewhere, and no others', async () => {
      const { params } = await startRedis();
      const [one, two] = [await serveWatched({ params }), await serveWatched({ params })];
      const [laptop, phone] = [await one.signIn('ann'), await one.signIn('ann')];
      for (const { jar } of [laptop, phone]) await two.browser(jar).get('/watch');
      await two.verdicts();
      await laptop.post('/leave');
      assert.equal(await until(() => two.connections[0].reason, 5000), 'signed out');
      assert.equal(two.connections[1].reason, undefined);
    });
  });
});
