import assert from 'node:assert/strict';
import { once } from 'node:events';
import { transaction } from 'ravel';
import { job } from 'ravel/jobs';
import { sql } from '../../support/databases';
import { failureOf, gate, until } from '../../support/wait';
import { ALL_SETUPS, describeEngines, SQL_SETUPS } from './fixtures';

const NOT_RUNNING = { 'run jobs': false };
const idle = () => {};

describeEngines('jobs', ALL_SETUPS, (fresh) => {
  it('runs a job with its payload, and keeps its record', async () => {
    const calls = [];
    const run = (payload, { id, attempt, signal }) => calls.push([payload, id, attempt, signal.aborted]);
    const { add, reaches } = await (await fresh()).start({ run: [job({ queue: 'mail' }), run] });
    const text = "'; \\ ? $1 \0 \ud800 😀";
    const id = await add('run', { text, at: new Date(0) });
    const { runAt, ...record } = await reaches(id, 'done');
    const payload = { text, at: '1970-01-01T00:00:00.000Z' };
    assert.deepEqual(record, {
      id,
      name: 'work.run',
      queue: 'mail',
      state: 'done',
      attempts: 1,
      payload,
      error: null,
    });
    assert.ok(runAt instanceof Date);
    const largest = 'é'.repeat(512 * 1024 - 1);
    for (const each of [undefined, null, largest]) await reaches(await add('run', each), 'done');
    assert.deepEqual(calls[0], [payload, id, 1, false]);
    assert.ok(calls[1][0] === undefined && calls[2][0] === null && calls[3][0] === largest);
  });

  it('fails a job for good with an error that no database could store, and retries it by hand', async () => {
    const attempts = [];
    const run = (_, { attempt }) => {
      if (attempts.push(attempt) <= 3) throw new Error(`boom \0 \ud800 ${'😀'.repeat(100_000)}`);
    };
    const { jobs, add, reaches } = await (
      await fresh()
    ).start({ run: [job({ attempts: 3, backoff: 1 }), run] });
    const id = await add('run');
    const { error } = await reaches(id, 'failed');
    assert.ok(error.includes('boom \ufffd \ufffd 😀') && error.length <= 8000);
    assert.deepEqual([await jobs.cancel(id), await jobs.retry(id)], [false, true]);
    await reaches(id, 'done');
    assert.deepEqual([attempts, await jobs.retry(id)], [[1, 2, 3, 1], false]);
  });

  it('runs higher priorities first, and only the names and queues that it has', async () => {
    const queue = await fresh();
    const ran = [];
    const methods = {
      run: [job({ concurrency: 1 }), (n) => ran.push(n)],
      slow: [job({ queue: 'slow' }), idle],
    };
    const { jobs, add } = await queue.start({ ...methods, removed: [job(), idle] }, NOT_RUNNING);
    for (const [n, priority] of [0, 5, -1_000_000, 0, 1_000_000].entries()) await add('run', n, { priority });
    await Promise.all([add('slow'), add('removed')]);
    await queue.start(methods, { 'run jobs': ['default'] });
    await until(async () => (await jobs.counts()).done === 5);
    assert.deepEqual(ran, [4, 1, 0, 3, 2]);
    const left = (await jobs.list({ state: 'waiting' })).map(({ name, attempts }) => [name, attempts]);
    assert.deepEqual(left.sort().flat(), ['work.removed', 0, 'work.slow', 0]);
  });

  it('delays, lists and cancels, and shares a key only before the first run', async () => {
    const hold = gate();
    const { jobs, add, reaches } = await (
      await fresh()
    ).start({ run: [job(), () => hold], other: [job(), idle] });
    const at = new Date(Date.now() + 3_600_000);
    const ids = await Promise.all([1, 1, 1].map((n) => add('run', n, { key: 'k', at })));
    const others = [await add('run', 2, { key: 'K', at }), await add('other', 3, { key: 'k', at })];
    assert.equal(new Set([...ids, ...others]).size, 3);
    assert.deepEqual((await jobs.get(ids[0])).runAt, at);
    const payloads = async (filter) => (await jobs.list(filter)).map(({ payload }) => payload);
    assert.deepEqual([await payloads({ limit: 2 }), await payloads({ name: 'work.other' })], [[3, 2], [3]]);

    assert.equal(await jobs.cancel(ids[0]), true);
    const running = await add('run', 4, { key: 'k', delay: 20 });
    await reaches(running, 'running');
    assert.equal(await jobs.cancel(running), false);
    assert.notEqual(await add('run', 5, { key: 'k', at }), running);
    assert.deepEqual(await jobs.counts(), { waiting: 3, running: 1, done: 0, failed: 0, cancelled: 1 });
    hold.open();
  });

  it('keeps to its concurrency, and runs each job once across replicas', async () => {
    const queue = await fresh();
    const [hold, ran] = [gate(), []];
    const methods = { run: [job({ concurrency: 3 }), (n) => (ran.push(n), hold)] };
    const { jobs, add } = await queue.start(methods);
    for (let n = 0; n < 40; n++) await add('run', n);
    await until(() => ran.length >= 3);
    await queue.start(methods);
    await until(() => ran.length >= 6);
    assert.deepEqual([(await jobs.counts()).running, ran.length], [6, 6]);
    hold.open();
    await until(async () => (await jobs.counts()).done === 40);
    assert.deepEqual([ran.length, new Set(ran).size], [40, 40]);
  });

  it('runs a backlog of quick jobs in order and once each, though it claims them in large batches', async () => {
    const queue = await fresh();
    const ran = [];
    const methods = { run: [job(), (n) => ran.push(n)] };
    const { app, jobs, add } = await queue.start(methods, NOT_RUNNING);
    const all = Array.from({ length: 600 }, (_, n) => n);
    const addAll = async () => {
      for (const n of all) await add('run', n);
    };
    await (queue.db ? app.db.scoped(addAll) : addAll());
    await (await queue.start(methods, NOT_RUNNING)).jobs.drain();
    assert.deepEqual([ran, (await jobs.counts()).done], [all, 600]);
  });

  it('lets running jobs finish at close(), and hands back unspent those that take too long', async () => {
    const queue = await fresh();
    const hold = gate();
    let signal;
    const methods = {
      quick: [job(), () => hold],
      stuck: [job({ attempts: 1 }), (_, run) => ((signal = run.signal), gate())],
    };
    const { app } = await queue.start(methods, { 'shutdown timeout': 200 });
    const { jobs, add, reaches } = await queue.start(methods, NOT_RUNNING);
    const ids = [await add('quick'), await add('stuck')];
    for (const id of ids) await reaches(id, 'running');
    await until(() => signal);
    const closing = app.close();
    ids.push(await add('quick'));
    hold.open();
    await closing;
    const records = await Promise.all(ids.map((id) => jobs.get(id)));
    assert.deepEqual(
      records.map(({ state, attempts }) => `${state} ${attempts}`),
      ['done 1', 'waiting 0', 'waiting 0'],
    );
    assert.ok(signal.aborted);
  });

  it('deletes done and cancelled jobs after the retention, and keeps failed ones', async () => {
    const run = (fails) => assert.ok(!fails);
    const { jobs, add, reaches } = await (
      await fresh()
    ).start({ run: [job({ attempts: 1 }), run] }, { 'jobs retention': 0 });
    const { id } = await reaches(await add('run', true), 'failed');
    await add('run', false, { key: 'k' });
    await jobs.cancel(await add('run', false, { delay: 60_000 }));
    await until(async () => (await jobs.list()).length === 1);
    assert.equal((await jobs.get(id)).state, 'failed');
  });
});

describeEngines('jobs in transactions', SQL_SETUPS, (fresh) => {
  function mark(n) {
    return sql(this.db.current(), `insert into marks values (${n})`);
  }

  it('stores added jobs and those of events with the commit, and by nothing else', async () => {
    const queue = await fresh();
    const { app, jobs, add } = await queue.start({ run: [job({ on: ['a', 'b'] }), transaction, mark] });
    const { events } = app.resolve('work');
    const both = (n) => add('run', n).then(() => events.emit('a', n + 1));
    const undone = (n, options) => failureOf(() => app.db.scoped(options, () => both(n).then(assert.fail)));
    await undone(10, {});
    await app.db.scoped(() => both(20).then(() => undone(30, { propagation: 'savepoint' })));
    events.emit('b', 40);
    await until(async () => (await jobs.counts()).done === 3);
    assert.deepEqual([await queue.marks(), (await jobs.list()).length], [[20, 21, 40], 3]);
  });

  it('rolls back an attempt that fails or times out, with the jobs that it added', async () => {
    const queue = await fresh();
    async function run(_, { attempt }) {
      await mark.call(this, attempt);
      await add('next', attempt * 10);
      if (attempt === 1) throw new Error('Not yet.');
    }
    async function slow(_, { signal }) {
      await mark.call(this, 99);
      await once(signal, 'abort');
    }
    const { jobs, add, reaches } = await queue.start({
      run: [job({ backoff: 1 }), transaction, run],
      next: [job(), transaction, mark],
      slow: [job({ timeout: 100, attempts: 1 }), transaction, slow],
    });
    assert.match((await reaches(await add('slow'), 'failed')).error, /timeout of 100 ms/);
    await add('run');
    await until(async () => (await jobs.counts()).done === 2);
    assert.deepEqual(await queue.marks(), [2, 20]);
  });
});
