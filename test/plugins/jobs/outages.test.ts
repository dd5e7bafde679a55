import assert from 'node:assert/strict';
import { once } from 'node:events';
import net from 'node:net';
import { transaction } from 'ravel';
import { job, Jobs } from 'ravel/jobs';
import { captureLogs, createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { client } from '../../support/client';
import { needsDatabase, primaryAndStandby, sql } from '../../support/databases';
import { launch, SERVERS } from '../../support/databases-servers';
import { freePort, gate, until } from '../../support/wait';
import { describeEngines, moduleOf } from './fixtures';

const SHORT_LEASE = { 'jobs lease': 500 };
const NOT_RUNNING = { 'run jobs': false };
const SERVER_SETUPS = [
  ['postgres', 'table'],
  ['mysql', 'table'],
];
const idle = () => {};

/** A way to the database that starts closed. `silence()` makes its open connections drop all data, and stay open, while new ones go to `nextPort`. */
async function proxyTo({ options }) {
  const url = new URL(options);
  let target = Number(url.port);
  url.port = String(await freePort());
  const sockets = [];
  const server = net.createServer((near) => {
    const far = net.connect(target, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.setNoDelay().on('error', idle));
    near.pipe(far).pipe(near);
  });
  afterTest(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    url: url.href,
    open: () => once(server.listen(Number(url.port), '127.0.0.1'), 'listening'),
    silence(nextPort = target) {
      target = nextPort;
      for (const socket of sockets) socket.unpipe().resume();
    },
  };
}

describeEngines('jobs through an outage', SERVER_SETUPS, (fresh, kind) => {
  const through = (queue, proxy) => ({
    setup: (app) => queue.db.register(app, 'db', { url: proxy.url, acquireTimeout: 1500 }),
  });

  it('starts while the database is down, is not ready, and recovers', async () => {
    const queue = await fresh();
    const proxy = await proxyTo(queue.db);
    const { app, add, reaches } = await queue.start(
      { run: [job(), idle] },
      { 'health path': '/health' },
      through(queue, proxy),
    );
    const isReady = async () => (await client(app.server.address().port).get('/health/ready')).status === 200;
    assert.equal(await isReady(), false);
    await assert.rejects(add('run'), { code: 503 });
    await proxy.open();
    await until(isReady);
    await reaches(await add('run'), 'done');
  });

  it('goes on after its connections turn silent, long before the timeout, and takes effect once', async () => {
    const queue = await fresh();
    await queue.db.query('insert into marks values (0)');
    const proxy = await proxyTo(queue.db);
    await proxy.open();
    async function run(_, { attempt }) {
      await sql(this.db.current(), 'update marks set n = n + 1');
      if (attempt === 1) proxy.silence();
      await sql(this.db.current(), 'select 1');
    }
    const { add } = await queue.start(
      { run: [job({ backoff: 1 }), transaction, run] },
      { 'jobs lease': 12_000 },
      through(queue, proxy),
    );
    await add('run');
    const [{ error }] = await until(async () => {
      const rows = await queue.db.query("select error from ravel_jobs_v1 where state = 'done'");
      return rows.length > 0 && rows;
    }, 30_000);
    assert.match(error, /stopped answering|lease ended/);
    assert.deepEqual(await queue.marks(), [1]);
  });

  it('does not take a slow statement for a silent connection, even in a second transaction', async () => {
    function run() {
      const slow = () => sql(this.db.current(), `select ${kind === 'mysql' ? 'sleep' : 'pg_sleep'}(1.5)`);
      return slow().then(() => this.db.scoped({ propagation: 'new' }, slow));
    }
    const { add, reaches } = await (
      await fresh()
    ).start({ run: [job(), transaction, run] }, { 'jobs lease': 1500 });
    assert.equal((await reaches(await add('run'), 'done')).error, null);
  });

  it('frees the locks of a frozen worker when it takes the job back', async () => {
    const queue = await fresh();
    await queue.db.query('insert into marks values (0)');
    const { add, reaches } = await queue.start({ run: [job(), idle] }, NOT_RUNNING);
    const frozen = await queue.replica(
      `{ run: [job(), transaction, async () => {
        await app.db.current().query('update marks set n = n + 1');
        report('frozen');
        process.kill(process.pid, 'SIGSTOP');
      }] }`,
      SHORT_LEASE,
    );
    const id = await add('run');
    await until(() => frozen.reports.length > 0);
    function run() {
      return sql(this.db.current(), 'update marks set n = n + 1');
    }
    await queue.start({ run: [job(), transaction, run] });
    await reaches(id, 'done');
    frozen.child.kill('SIGCONT');
    assert.deepEqual([(await frozen.stop()).code, await queue.marks()], [0, [1]]);
  });
});

describe('jobs when a primary goes silent, and its standby is promoted', function () {
  this.timeout(120_000);
  needsDatabase('postgres');

  it('finishes the jobs that were running and those that were waiting, each once', async () => {
    const { primary, standby } = await primaryAndStandby();
    await primary.query('create table marks (n int)');
    const proxy = await proxyTo({ options: primary.url() });
    await proxy.open();
    const hold = gate();
    let started = 0;
    async function run(n) {
      await sql(this.db.current(), `insert into marks values (${n})`);
      started++;
      await hold;
    }
    const app = await createApp({
      modules: { work: moduleOf({ run: [job({ concurrency: 2, backoff: 1 }), transaction, run] }) },
      params: { 'db options': { url: proxy.url, acquireTimeout: 1500 }, 'jobs lease': 6000 },
      setup: (each) => new (require('ravel/providers/postgres').PostgresProvider)(each, 'db'),
    }).start();
    for (const n of [1, 2, 3, 4]) await app.resolve(Jobs).add('work', 'run', n);
    await until(() => started === 2);
    await standby.catchUp();
    proxy.silence(standby.port);
    hold.open();
    await standby.promote();
    const marks = async () => (await standby.query('select n from marks order by n')).map(({ n }) => n);
    await until(async () => (await marks()).length >= 4, 40_000);
    assert.deepEqual(await marks(), [1, 2, 3, 4]);
  });
});

describeEngines('jobs with no database', [[undefined, 'bullmq']], (fresh) => {
  it('starts while Redis is down, and recovers', async () => {
    const queue = await fresh();
    await queue.redis.stop();
    const { add, reaches } = await queue.start({ run: [job(), idle] });
    await queue.redis.start();
    await reaches(await until(() => add('run').catch(idle)), 'done');
  });
});

describeEngines(
  'a job that kills its process',
  [...SERVER_SETUPS, ['sqlite', 'bullmq'], [undefined, 'bullmq']],
  (fresh) => {
    it('fails alone', async () => {
      const queue = await fresh();
      const { jobs, add } = await queue.start({ run: [job(), idle], other: [job(), idle] }, NOT_RUNNING);
      for (const name of ['run', 'other', 'run', 'other']) await add(name, 'healthy');
      const poison = await add('run', 'poison');
      // Each process dies once all five jobs are running, or else once the guilty one is.
      const source = (isFirst) => `{
      run: [job({ attempts: 2 }), (globalThis.work = async (payload) => {
        globalThis.running = (globalThis.running ?? 0) + 1;
        if (${isFirst} ? running === 5 : payload === 'poison') process.kill(process.pid, 'SIGKILL');
        await new Promise((resolve) => setTimeout(resolve, ${isFirst ? 60_000 : 100}));
      })],
      other: [job({ attempts: 2 }), work],
    }`;
      for (const isFirst of [true, false])
        await (
          await queue.replica(source(isFirst), SHORT_LEASE).catch(idle)
        )?.exited;
      await queue.replica(source(false), SHORT_LEASE);
      await until(async () => (await jobs.counts()).done + (await jobs.counts()).failed === 5, 30_000);
      assert.deepEqual(
        (await jobs.list({ state: 'failed' })).map(({ id }) => id),
        [poison],
      );
    });
  },
);

describe('jobs on MySQL with a statement log and safe updates', function () {
  this.timeout(120_000);
  needsDatabase('mysql');

  it('adds, runs, retries, renews and deletes jobs', async () => {
    const serve = (...args) => [
      ...SERVERS.mysql.serve(...args).filter((flag) => flag !== '--skip-log-bin'),
      '--log-bin=log',
      '--server-id=1',
      '--binlog-format=STATEMENT',
    ];
    const server = await launch('mysql', { ...SERVERS.mysql, serve });
    afterTest(() => server.discard());
    await server.query('create database shop');
    await server.query('set global sql_safe_updates = 1');
    const hold = gate();
    const run = (_, { attempt }) => (attempt === 1 ? assert.fail('again') : hold);
    const app = createApp({
      modules: { work: moduleOf({ run: [job({ backoff: 1 }), transaction, run] }) },
      params: { 'db options': server.url('shop'), 'jobs lease': 2000, 'jobs retention': 1 },
      setup: (each) => new (require('ravel/providers/mysql').MySQLProvider)(each, 'db'),
    });
    const logs = captureLogs(app, 'warn');
    await (await app.start()).resolve(Jobs).add('work', 'run', 1, { key: 'k' });
    const count = async (table) => (await server.query(`select 1 from shop.ravel_${table}_v1`)).length;
    await until(() => count('job_leases'));
    hold.open();
    await until(
      async () => (await count('jobs')) + (await count('job_keys')) + (await count('job_leases')) === 0,
    );
    assert.deepEqual(
      logs.filter((line) => !JSON.stringify(line).includes('failed on attempt 1')),
      [],
    );
  });
});
