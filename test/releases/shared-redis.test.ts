import assert from 'node:assert/strict';
import { freshDatabase } from '../support/databases';
import { PROJECT } from '../support/folder';
import { needsRedis, startRedis } from '../support/redis';
import { until } from '../support/wait';
import { ANN, deploy } from './deployment';
import { describeReleases } from './releases';

// The replicas are reached by one name, as they would be behind a load balancer.
const headers = { host: 'shop.example' };
const journalOf = async (replica) => (await replica.get('/journal')).json;

describeReleases('one Redis, shared with the current build', (release) => {
  needsRedis();

  /** Two replicas on one Redis and one database. The first has begun its exclusive interval before the second starts. */
  async function startPair(isReleaseFirst) {
    const database = await freshDatabase('sqlite');
    const params = { ...(await startRedis()).params, 'sync models': true };
    const packages = isReleaseFirst ? [release.home, PROJECT] : [PROJECT, release.home];
    const programs = await Promise.all(packages.map((ravel) => deploy(ravel, database, params)));
    const first = await programs[0].start();
    await until(async () => (await journalOf(first)).sweeps === 1);
    return [first, await programs[1].start()];
  }

  for (const isReleaseFirst of [true, false]) {
    describe(
      isReleaseFirst ? 'from the release to the current build' : 'from the current build to the release',
      () => {
        it('shares sessions and sign-in, and ends them on both', async () => {
          const jar = new Map();
          const [first, second] = (await startPair(isReleaseFirst)).map((replica) => replica.browser(jar));
          await first.post('/users', { json: ANN });
          await first.post('/auth/login', { json: ANN });
          assert.deepEqual((await second.get('/me')).json, { name: 'ann' });
          await first.post('/basket', { json: { n: 1 } });
          await second.post('/basket', { json: { n: 2 } });
          assert.deepEqual((await first.post('/basket', { json: { n: 3 } })).json, [
            { n: 1 },
            { n: 2 },
            { n: 3 },
          ]);
          const copied = first.browser(new Map(jar));
          assert.equal((await second.post('/auth/logout', { json: {} })).status, 204);
          assert.equal((await copied.get('/me')).status, 401);
        });

        it('shares invalidations, rate limits and broadcasts', async () => {
          const [first, second] = await startPair(isReleaseFirst);
          const page = async () => (await second.get('/page', { headers })).text;
          const cached = await until(async () => {
            const text = await page();
            return text === (await page()) && text;
          });
          await first.delete('/page', { headers });
          assert.notEqual(await page(), cached);

          const statuses = [];
          for (const replica of [first, first, second, first, second, first]) {
            statuses.push((await replica.get('/limited', { headers })).status);
          }
          assert.deepEqual(statuses, [200, 200, 200, 200, 429, 429]);

          await first.post('/news', { json: { text: 'Hei 👋' } });
          for (const replica of [first, second]) {
            await until(async () => (await journalOf(replica)).heard.length > 0);
            assert.deepEqual((await journalOf(replica)).heard, [{ text: 'Hei 👋' }]);
          }
        });

        it('runs an exclusive interval on one replica, and hands it over when that one dies', async () => {
          const [first, second] = await startPair(isReleaseFirst);
          // Thirty ordinary ticks span three periods of the exclusive interval.
          await until(async () => (await journalOf(second)).ticks >= 30, 60_000);
          assert.equal((await journalOf(second)).sweeps, 0);
          await first.kill();
          await until(async () => (await journalOf(second)).sweeps === 1, 60_000);
        });
      },
    );
  }
});
