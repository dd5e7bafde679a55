import assert from 'node:assert/strict';
import { transaction } from 'ravel';
import { job } from 'ravel/jobs';
import sinon from 'sinon';
import { captureLogs } from '../../support/app';
import { freshDatabase, sql } from '../../support/databases';
import { failureOf, gate, until } from '../../support/wait';
import { describeEngines } from './fixtures';

const SHORT_LEASE = { 'jobs lease': 500 };
const NOT_RUNNING = { 'run jobs': false };
const SERVERS = [
  ['postgres', 'table'],
  ['mysql', 'table'],
  ['postgres', 'bullmq'],
];
const idle = () => {};

function mark(n) {
  return sql(this.db.current(), `insert into marks values (${n})`);
}

describeEngines('jobs on a database server', SERVERS, (fresh) => {
  it('lets a worker whose heartbeat is late neither commit nor fail a job that another has finished', async () => {
    const queue = await fresh();
    const { jobs, add, reaches } = await queue.start({ run: [job(), idle] }, NOT_RUNNING);
    const freezing = `{ run: [job(), transaction, async () => { await mark(1); report('frozen'); process.kill(process.pid, 'SIGSTOP'); }] }`;
    const late = await queue.replica(freezing, SHORT_LEASE);
    const id = await add('run', 2);
    await until(() => late.reports.length > 0);
    await queue.start({ run: [job(), transaction, mark] }, SHORT_LEASE);
    const done = await reaches(id, 'done');
    late.child.kill('SIGCONT');
    await late.stop();
    assert.deepEqual([await jobs.get(id), done.attempts, await queue.marks()], [done, 2, [2]]);
  });

  it('renews the lease of a long job, even under repeatable read', async () => {
    const queue = await fresh();
    const hold = gate();
    async function run() {
      await sql(this.db.current(), 'select * from marks');
      await hold;
      await mark.call(this, 1);
    }
    const methods = {
      run: [job(), transaction({ isolation: 'repeatable read' }), run],
      later: [job(), idle],
    };
    const [{ add, reaches }] = [
      await queue.start(methods, { 'jobs lease': 1000 }),
      await queue.start(methods),
    ];
    const id = await add('run');
    await reaches(await add('later', null, { delay: 2200 }), 'done');
    hold.open();
    assert.deepEqual([(await reaches(id, 'done')).attempts, await queue.marks()], [1, [1]]);
  });

  it('has no deadlock among workers and transactions that add the same keys', async () => {
    const queue = await fresh();
    const methods = { run: [job({ attempts: 1 }), transaction, mark] };
    const workers = await Promise.all([1, 2, 3].map(() => queue.start(methods)));
    const logs = captureLogs(workers[0].app, 'warn');
    const ids = new Set();
    const addMany = async ({ app, add }) => {
      for (let n = 0; n < 30; n++) ids.add(await app.db.scoped(() => add('run', n, { key: `k${n % 7}` })));
    };
    await Promise.all([...workers, ...workers].map(addMany));
    await until(async () => (await workers[0].jobs.counts()).done === ids.size, 30_000);
    assert.deepEqual([(await queue.marks()).length, logs], [ids.size, []]);
  });

  it('leaves connections for requests, however jobs take theirs', async () => {
    const queue = await fresh();
    const hold = gate();
    let inside = 0;
    const wait = () => (inside++, hold);
    const methods = { declared: [job(), transaction, wait], scoped: [job(), () => app.db.scoped(wait)] };
    const setup = (each) =>
      queue.db.register(each, 'db', { [queue.db.kind === 'mysql' ? 'connectionLimit' : 'max']: 5 });
    const { app, jobs, add } = await queue.start(methods, {}, { setup });
    for (let n = 0; n < 12; n++) await add(n % 2 ? 'declared' : 'scoped');
    await until(async () => inside === 3 && (await jobs.counts()).running >= 6);
    await app.db.scoped(() => app.db.scoped({ propagation: 'new' }, idle));
    assert.equal(inside, 3);
    hold.open();
    await until(async () => (await jobs.counts()).done === 12);
  });
});

describeEngines(
  'jobs that kill their process',
  [
    ['sqlite', 'table'],
    [undefined, 'bullmq'],
  ],
  (fresh) => {
    it('spends an attempt on each crash, so that a scheduled job ends as failed and does not loop', async () => {
      const queue = await fresh();
      const { jobs, add, reaches } = await queue.start({ run: [job(), idle] }, NOT_RUNNING);
      const source = `{ run: [job({ attempts: 2, cron: '0 0 29 2 *' }), () => process.kill(process.pid, 'SIGKILL')] }`;
      const doomed = [await queue.replica(source, SHORT_LEASE), await queue.replica(source, SHORT_LEASE)];
      const id = await add('run');
      await Promise.all(doomed.map(({ exited }) => exited));
      const run = sinon.spy();
      await queue.start({ run: [job({ cron: '0 0 29 2 *' }), run] }, SHORT_LEASE);
      const { attempts, error } = await reaches(id, 'failed');
      assert.deepEqual([attempts, run.callCount, (await jobs.list()).length], [2, 0, 1]);
      assert.match(error, /crashed/);
    });
  },
);

describeEngines('jobs beside an outage', [['sqlite', 'bullmq']], (fresh) => {
  it('takes jobs while Redis is down, and runs them once it is back, though empty', async () => {
    const queue = await fresh();
    const { add, reaches } = await queue.start({ run: [job(), transaction, mark] });
    await reaches(await add('run', 1), 'done');
    await queue.redis.stop();
    const id = await add('run', 2);
    await queue.redis.start();
    await reaches(id, 'done');
    assert.deepEqual(await queue.marks(), [1, 2]);
  });

  it("commits the jobs' database last, and so stores no job when the other commit fails", async () => {
    const [queue, shop] = [await fresh(), await freshDatabase('sqlite')];
    let provider;
    const setup = (app) => (queue.db.register(app), (provider = shop.register(app, 'shop')));
    const { app, jobs, add } = await queue.start(
      { run: [job(), idle] },
      { 'jobs provider': 'db' },
      { setup },
    );
    await app.db.scoped('shop', () => add('run', 'kept'));
    const exit = provider.exitTransaction.bind(provider);
    sinon
      .stub(provider, 'exitTransaction')
      .callsFake((connection) => exit(connection, false).then(assert.fail));
    await failureOf(() => app.db.scoped('shop', () => add('run', 'lost')));
    assert.deepEqual(
      (await jobs.list()).map(({ payload }) => payload),
      ['kept'],
    );
  });
});
