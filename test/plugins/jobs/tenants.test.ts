import assert from 'node:assert/strict';
import { allowAnonymous, decorate } from 'ravel';
import { job, JobsDashboard } from 'ravel/jobs';
import { acrossTenants, tenant, withTenant } from 'ravel/tenancy';
import sinon from 'sinon';
import { reach } from '../../security/tenancy/support';
import { afterTest } from '../../support/cleanup';
import { client } from '../../support/client';
import { until } from '../../support/wait';
import { describeEngines, fill } from './fixtures';

const NOT_RUNNING = { 'run jobs': false };
const SETUPS = [
  ['sqlite', 'table'],
  ['postgres', 'table'],
  ['mysql', 'bullmq'],
  [undefined, 'bullmq'],
];
const idle = () => {};

class Dashboard extends JobsDashboard {
  constructor() {
    super('/jobs');
  }
}
decorate(Dashboard, [allowAnonymous, tenant((ctx) => ctx.get('x-tenant'))]);

describeEngines("a tenant's jobs", SETUPS, (fresh, kind) => {
  it('run in it as it was given, and never across tenants', async () => {
    const seen = {};
    const note = (label) => void (seen[label] = reach());
    const { app, add } = await (await fresh()).start({ note: [job({ on: 'sold' }), note] });
    await withTenant(7, () => add('note', 'number'));
    await withTenant('7', () => add('note', 'text'));
    await acrossTenants(() => add('note', 'across'));
    acrossTenants(() => app.resolve('work').events.emit('sold', 'event across'));
    await until(() => Object.keys(seen).length === 4);
    assert.deepEqual(seen, { number: 7, text: '7', across: 500, 'event across': 500 });
  });

  it('are all that it can see or change, and have keys of their own', async () => {
    const methods = { a: [job(), idle], b: [job(), idle] };
    const { app, jobs, add } = await (await fresh()).start(methods, NOT_RUNNING, { routes: [Dashboard] });
    const keyed = () => add('a', undefined, { key: 'same' });
    const [mine, theirs, nobodys] = [await withTenant(7, keyed), await withTenant(8, keyed), await keyed()];
    assert.deepEqual([await withTenant('7', keyed), await acrossTenants(keyed)], [mine, nobodys]);
    const later = await withTenant(7, () => add('b', undefined, { delay: 60_000 }));
    const cancelled = await withTenant(8, () => add('b'));
    await jobs.cancel(cancelled);
    const ids = async (filter) => (await jobs.list(filter)).map(({ id }) => id);

    await withTenant('7', async () => {
      for (const id of [theirs, nobodys, cancelled])
        assert.deepEqual(
          [await jobs.get(id), await jobs.cancel(id), await jobs.retry(id)],
          [undefined, false, false],
        );
      assert.deepEqual(
        [await ids(), await ids({ limit: 1 }), await ids({ name: 'work.a' })],
        [[later, mine], [later], [mine]],
      );
      assert.equal(await jobs.cancel(mine), true);
      assert.deepEqual(
        [await ids({ state: 'cancelled' }), await ids({ state: 'waiting' })],
        [[mine], [later]],
      );
      assert.deepEqual(await jobs.counts(), { waiting: 1, running: 0, done: 0, failed: 0, cancelled: 1 });
      assert.deepEqual([await jobs.retry(mine), (await jobs.get(mine)).name], [true, 'work.a']);
    });
    assert.deepEqual(await withTenant(9, ids), []);
    const all = [cancelled, later, nobodys, theirs, mine];
    assert.deepEqual([await ids(), await acrossTenants(ids), (await jobs.counts()).waiting], [all, all, 4]);

    const site = client(app.server.address().port);
    const headers = { 'x-tenant': '8' };
    const { text } = await site.get('/jobs', { headers });
    assert.deepEqual(
      all.filter((id) => text.includes(id)),
      [cancelled, theirs],
    );
    assert.match((await site.post(`/jobs/${mine}/cancel`, { headers })).headers.location, /unchanged/);
  });

  if (kind) {
    it("are found through an index, beside another tenant's", async () => {
      const { db, start } = await fresh();
      const { jobs, add } = await start({ run: [job(), idle] }, NOT_RUNNING);
      await withTenant(8, () => add('run'));
      const [{ trace }] = await db.query('select trace from ravel_jobs_v1');
      await fill(db, 3000, { name: 'other', state: 'done' });
      await db.query(`update ravel_jobs_v1 set trace = '${trace}'`);
      await withTenant(7, () => add('run'));
      await db.query(kind === 'mysql' ? 'analyze table ravel_jobs_v1' : 'analyze ravel_jobs_v1');

      const spy = sinon.spy(require('kysely').DefaultQueryCompiler.prototype, 'compileQuery');
      afterTest(() => spy.restore());
      await withTenant(7, () => Promise.all([jobs.list(), jobs.list({ state: 'done' }), jobs.counts()]));
      const statements = spy.returnValues.filter(({ sql }) => sql.includes('trace'));
      assert.equal(statements.length, 3);
      for (const { sql, parameters } of statements) {
        const values = [...parameters];
        const text = sql.replace(/\?|\$\d+/g, () => `'${values.shift()}'`);
        const plan = await db.query(`explain ${kind === 'sqlite' ? 'query plan' : ''} ${text}`);
        const used = plan.map((row) => (kind === 'mysql' ? row.key : Object.values(row)));
        assert.match(used.join(), /ravel_jobs_v1_tenant/);
      }
    });
  } else {
    it('are counted past one page, less those that an older release has deleted', async () => {
      const { redis, start } = await fresh();
      const { jobs, add } = await start({ run: [job(), idle] }, NOT_RUNNING);
      await withTenant(7, async () => {
        const ids = await Promise.all(Array.from({ length: 1002 }, () => add('run')));
        const [key] = await redis.call('keys', `*job:${ids[500]}`);
        await redis.call('del', key);
        assert.equal((await jobs.counts()).waiting, 1001);
        assert.equal((await jobs.list({ limit: 1000 })).at(-1).id, ids[1]);
      });
    });
  }
});
