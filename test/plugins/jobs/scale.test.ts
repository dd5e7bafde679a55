import assert from 'node:assert/strict';
import { allowAnonymous, decorate } from 'ravel';
import { job, JobsDashboard } from 'ravel/jobs';
import sinon from 'sinon';
import { captureLogs } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { client } from '../../support/client';
import { DATABASES, sql } from '../../support/databases';
import { internalsOf } from '../../support/internals';
import { gate, until } from '../../support/wait';
import { describeEngines, fill } from './fixtures';

const NOT_RUNNING = { 'run jobs': false };
const TABLES = DATABASES.map((kind) => [kind, 'table']);
const idle = () => {};

async function gaugesOf(app) {
  const values = {};
  const gauges = internalsOf(app).features.all.flatMap((feature) => feature.gauges?.() ?? []);
  for (const gauge of gauges.filter(({ name }) => name.startsWith('ravel.jobs.'))) {
    for (const { labels, value } of await gauge.measure())
      values[labels?.['ravel.job.state'] ?? gauge.name] = value;
  }
  return values;
}

describeEngines('jobs in large numbers', TABLES, (fresh, kind) => {
  it("stores a transaction's event jobs in a few statements, less those of a savepoint that was undone", async () => {
    const { app, jobs } = await (await fresh()).start({ run: [job({ on: 'sold' }), idle] }, NOT_RUNNING);
    const [prototype, method] = {
      sqlite: () => [require('better-sqlite3').prototype, 'prepare'],
      postgres: () => [require('pg').Client.prototype, 'query'],
      mysql: () => [require('mysql2/promise').PromiseConnection.prototype, 'query'],
    }[kind]();
    const spy = sinon.spy(prototype, method);
    afterTest(() => spy.restore());
    await app.db.scoped(async () => {
      const undone = () => (app.resolve('work').events.emit('sold', 'undone'), assert.fail());
      await assert.rejects(app.db.scoped({ propagation: 'savepoint' }, undone));
      for (let n = 0; n < 1000; n++) app.resolve('work').events.emit('sold', n);
    });
    const texts = spy.args.map(([query]) => query.text ?? query.sql ?? query);
    assert.equal(texts.filter((text) => /insert into ravel_jobs_v1/.test(text)).length, 2);
    const listed = await jobs.list({ limit: 1000 });
    assert.deepEqual([(await jobs.counts()).waiting, listed[0].payload, listed[999].payload], [1000, 999, 0]);
  });

  it('lists the newest jobs of a state across names, and estimates only a large count', async () => {
    const { db, start } = await fresh();
    const { app, jobs, add } = await start({ a: [job(), idle], b: [job(), idle] }, NOT_RUNNING);
    await fill(db, 20_000, { name: 'other', state: 'ready' });
    await fill(db, 3, { name: 'other', state: 'failed' });
    await db.query(kind === 'mysql' ? 'analyze table ravel_jobs_v1' : 'analyze ravel_jobs_v1');
    const ids = [await add('b'), await add('a', 1, { delay: 60_000 }), await add('b'), await add('a')];
    assert.deepEqual(
      (await jobs.list({ state: 'waiting', limit: 4 })).map(({ id }) => id),
      ids.reverse(),
    );
    const gauges = await gaugesOf(app);
    assert.equal(gauges.failed, 3);
    assert.ok(
      gauges.waiting > (kind === 'postgres' ? 19_000 : 10_000) && gauges.waiting < 30_000,
      `${gauges.waiting}`,
    );
    assert.ok(gauges['ravel.jobs.oldest_wait'] >= 59 && gauges['ravel.jobs.oldest_wait'] < 200);
    assert.equal((await jobs.counts()).waiting, 20_004);
  });

  it('gives the table of release 1.1 its new indexes, while jobs are added and run', async () => {
    const { db, start } = await fresh();
    const methods = { run: [job(), idle] };
    const first = await start(methods);
    await db.query('drop table ravel_versions_v1');
    for (const index of ['list', 'tenant'])
      await db.query(`drop index ravel_jobs_v1_${index}${kind === 'mysql' ? ' on ravel_jobs_v1' : ''}`);
    if (kind === 'postgres') {
      await db.query('drop index ravel_jobs_v1_next');
      await db.query(
        "create index ravel_jobs_v1_ready on ravel_jobs_v1 (state, name, precedence, run_at, id) where state = 'ready'",
      );
      // What a build that was cut short leaves behind.
      await fill(db, 2, { name: 'other', state: 'done' });
      await assert.rejects(
        db.query('create unique index concurrently ravel_jobs_v1_next on ravel_jobs_v1 (name)'),
      );
    }
    const [added, hold] = [gate(), gate()];
    const open = first.app.db.scoped(
      async () => (await first.add('run'), added.open(), kind === 'sqlite' || hold),
    );
    await added;
    const replicas = await Promise.all([start(methods), start(methods)]);
    const logs = replicas.slice(0, 1).map(({ app }) => captureLogs(app, 'warn'));
    await replicas[0].reaches(await replicas[1].add('run'), 'done');
    hold.open();
    await open;
    await until(
      () => db.query('select version from ravel_versions_v1').then((rows) => rows[0]?.version === 1, idle),
      30_000,
    );
    const indexes = await db.query(
      {
        postgres:
          "select indexrelid::regclass::text as name from pg_index where indrelid = 'ravel_jobs_v1'::regclass and indisvalid and not indisunique",
        mysql:
          "select distinct index_name as name from information_schema.statistics where table_schema = database() and table_name = 'ravel_jobs_v1' and non_unique",
        sqlite: "select name from sqlite_master where type = 'index' and name like 'ravel_jobs_v1%'",
      }[kind],
    );
    assert.deepEqual(indexes.map(({ name }) => name.slice(14)).sort(), [
      'list',
      kind === 'postgres' ? 'next' : 'ready',
      'tenant',
      'time',
    ]);
    assert.deepEqual(logs, [[]]);
  });
});

describeEngines('jobs behind a backlog', [['postgres', 'table']], (fresh) => {
  it('reads little of it for a poll, a claim, the gauges or the dashboard', async () => {
    class Admin extends JobsDashboard {
      constructor() {
        super('/jobs');
      }
    }
    const { db, start } = await fresh();
    const { app, jobs, add } = await start({ run: [job(), idle] }, NOT_RUNNING, {
      routes: [decorate(Admin, [allowAnonymous])],
    });
    await fill(db, 50_000, { name: 'other', state: 'ready' });
    await fill(db, 50_000, { name: 'work.run', state: 'done' });
    await db.query('analyze ravel_jobs_v1');
    await add('run');

    /** The most rows that any step of any statement of the work reads, and the most buffers. */
    async function costOf(work) {
      const spy = sinon.spy(require('pg').Client.prototype, 'query');
      await work().finally(() => spy.restore());
      const cost = { rows: 0, buffers: 0 };
      for (const [query, values] of spy.args.filter(([each]) =>
        /^\s*(select|with).*ravel_jobs_v1/s.test(each.text ?? each),
      )) {
        const explain = `explain (analyze, buffers, format json) ${query.text ?? query}`;
        const { rows } = await app.db.scoped(() => app.db.current().query(explain, query.values ?? values));
        JSON.stringify(rows, (key, value) => {
          if (key === 'Actual Rows' || key === 'Rows Removed by Filter')
            cost.rows = Math.max(cost.rows, value);
          if (key === 'Shared Hit Blocks') cost.buffers = Math.max(cost.buffers, value);
          return value;
        });
      }
      assert.ok(cost.buffers > 0);
      return cost;
    }
    assert.ok((await costOf(() => jobs.drain())).buffers < 60);
    assert.equal((await costOf(() => gaugesOf(app))).rows, 10_001);
    const site = client(app.server.address().port);
    for (const query of ['', '?state=waiting', '?state=failed', '?name=other', '?name=none&state=done'])
      assert.ok((await costOf(() => site.get(`/jobs${query}`))).rows <= 10_001, query);
  });
});

describeEngines('jobs behind a backlog', [['mysql', 'table']], (fresh) => {
  it('finds the longest wait without reading it all', async () => {
    const { db, start } = await fresh();
    const { app } = await start({ run: [job(), idle] }, NOT_RUNNING);
    await fill(db, 30_000, { name: 'other', state: 'ready' });
    const gauges = internalsOf(app).features.all.flatMap((feature) => feature.gauges?.() ?? []);
    const rowsRead = async () => {
      const counters = await sql(app.db.current(), "show session status like 'Handler_read%'");
      return counters.reduce((sum, { Value }) => sum + Number(Value), 0);
    };
    await app.db.scoped(async () => {
      const before = await rowsRead();
      await gauges.find(({ name }) => name === 'ravel.jobs.oldest_wait').measure();
      const read = (await rowsRead()) - before;
      assert.ok(read > 1000 && read < 10_000, `${read}`);
    });
  });
});
