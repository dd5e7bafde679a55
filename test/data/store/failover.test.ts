// A new master lacks the old one's last writes.
import assert from 'node:assert/strict';
import { cachedApp, isHit } from '../../http/cache/sites';
import { needsRedis, startCluster, startRedis, startSentinel } from '../../support/redis';
import { copyOf, serveAccounts } from '../../support/sign-in';
import { until } from '../../support/wait';

/** Two replicas that cache a price, and one with a signed-in user. `change()` raises the price and signs out. */
async function shop(params) {
  let price = 1;
  const { one, two } = await cachedApp(() => ({ price }), { params, write: () => void price++ });
  const accounts = await serveAccounts({ params });
  const ann = await accounts.signIn('ann');
  const oldCookie = copyOf(ann);
  await one.get();
  assert.ok(isHit(await two.get()));
  return {
    one,
    two,
    async change() {
      assert.equal((await one.post()).status, 204);
      assert.equal((await ann.post('/leave')).status, 204);
    },
    async expectChanged() {
      await until(async () => isHit(await two.get('/other')), 20_000);
      await until(async () => (await two.get()).json.price === 2, 5000);
      await until(async () => (await copyOf(oldCookie).get('/me')).status === 401, 5000);
    },
    statusOfEndedSession: async () => (await copyOf(oldCookie).get('/me')).status,
  };
}

describe('a change of Redis master', function () {
  this.timeout(90_000);
  needsRedis();

  it('loses no invalidation and no sign-out in a planned Sentinel failover', async () => {
    const set = await startSentinel();
    const { one, change, expectChanged, statusOfEndedSession } = await shop(set.params);
    await until(async () => (await set.replica.call('keys', '*:entry:*')).length === 1);

    // The sentinel is paused between promoting the replica and announcing it, which otherwise takes a second.
    const switched = set.switchOver();
    await until(async () => (await set.replica.call('role'))[0] === 'master', 30_000);
    set.sentinel.freeze();
    await change();
    // Nothing depends on the replica that sent the invalidation.
    await one.app.close();
    set.sentinel.thaw();

    const statuses = new Set();
    await until(async () => {
      statuses.add(await statusOfEndedSession());
      return (await set.replica.call('keys', '*:session:*')).length === 0;
    }, 30_000);
    await switched;
    await expectChanged();
    assert.ok(!statuses.has(200));
  });

  it('loses neither in a restart from an older snapshot, and a mere reconnection keeps the cache', async () => {
    const server = await startRedis();
    const { two, change, expectChanged } = await shop(server.params);
    await server.call('client', 'kill', 'type', 'normal');
    await until(async () => isHit(await two.get('/other')));
    assert.ok(isHit(await two.get()));

    await server.call('save');
    await change();
    await server.stop();
    await server.start();
    await expectChanged();
  });

  it('loses neither when the nodes of a Cluster restart from older snapshots', async () => {
    const { nodes, params, formed } = await startCluster();
    const { change, expectChanged } = await shop(params);
    for (const node of nodes) await node.call('save');
    await change();
    for (const node of nodes) await node.stop();
    for (const node of nodes) await node.start();
    await formed();
    await expectChanged();
  });
});
