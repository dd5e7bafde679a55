import assert from 'node:assert/strict';
import { SpanKind, SpanStatusCode, trace } from '@opentelemetry/api';
import { transaction, validate } from 'ravel';
import { job, Jobs } from 'ravel/jobs';
import { testApp } from 'ravel/testing';
import { z } from 'zod';
import { createApp } from '../../support/app';
import { describeDatabases } from '../../support/databases';
import { failureOf, until } from '../../support/wait';
import { registerSdk } from '../../operations/telemetry/sdk';
import { freshQueue, moduleOf } from './fixtures';

const idle = () => {};

describe('bad input to jobs', () => {
  it('is refused by init(), which names the method and the cause', async () => {
    const { create } = await freshQueue('sqlite');
    for (const [options, expected] of [
      [{ cron: 'daily' }, /Work\.run has the invalid cron 'daily'/],
      [{ cron: '61 * * * *' }, /invalid cron/],
      [{ cron: '0 0 31 2 *' }, /no date matches/],
      [{ cron: '2030-01-01T00:00:00' }, /invalid cron/],
      [{ cron: '* * * * *', timezone: 'Mars/Olympus' }, /unknown timezone 'Mars\/Olympus'/],
      [{ timezone: 'UTC' }, /no cron/],
      [{ name: 'a\0b' }, /1 to 190 characters/],
      [{ queue: '' }, /1 to 190 characters/],
      [{ name: 'work.other' }, /Two jobs are named 'work.other'/],
    ]) {
      await assert.rejects(create({ run: [job(options), idle], other: [job(), idle] }).init(), expected);
    }
    await assert.rejects(
      create({ run: [job(), idle] }, { 'jobs provider': 'bd' }).init(),
      /'jobs provider' is 'bd'/,
    );
    const modules = { work: moduleOf({ run: [job(), idle] }) };
    await assert.rejects(createApp({ modules }).init(), /Add a SQLiteProvider/);
    for (const options of [{ attempts: 0 }, { timeout: NaN }, { on: [''] }, { retries: 1 }, 'name'])
      assert.throws(() => job(options), /@job/);
  });

  it('is refused by add(), which then stores nothing', async () => {
    const { app, jobs, add } = await (await freshQueue('sqlite')).start({ run: [job({ on: 'said' }), idle] });
    const cycle = {};
    cycle.self = cycle;
    for (const payload of [cycle, 1n, idle, 'é'.repeat(512 * 1024)])
      assert.equal((await failureOf(() => add('run', payload))).reason, 'RAVEL_JOB_PAYLOAD');
    for (const options of [
      { delay: -1 },
      { at: new Date(NaN) },
      { priority: 0.5 },
      { key: '' },
      { wait: 1 },
      5,
    ])
      assert.equal((await failureOf(() => add('run', 1, options))).reason, 'RAVEL_BAD_ARGUMENT');
    await assert.rejects(add('rum'), /Did you mean 'run'/);
    await assert.rejects(
      app.db.scoped({ readOnly: true }, () => add('run')),
      /readOnly/,
    );
    assert.throws(() => app.resolve('work').events.emit('said', cycle), /no JSON form/);
    await assert.rejects(jobs.list({ state: 'lost' }), /one of waiting/);
    assert.deepEqual(
      [await jobs.list(), await jobs.get("' or 1"), await jobs.retry('\0')],
      [[], undefined, false],
    );
  });

  it('fails a job whose payload @validate refuses, and describes the job', async () => {
    const run = [
      job({ attempts: 1, on: 'said' }),
      validate({ body: z.object({ n: z.int() }) }),
      transaction,
      idle,
    ];
    const { app, add, reaches } = await (await freshQueue('sqlite')).start({ run });
    assert.match((await reaches(await add('run', { n: 'one' }), 'failed')).error, /The payload is invalid/);
    assert.deepEqual(app.describe().jobs, [
      {
        name: 'work.run',
        queue: 'default',
        handler: 'Work.run',
        steps: ['validate', 'transaction'],
        on: ['said'],
      },
    ]);
  });
});

describeDatabases('jobs under testApp', (kind) => {
  it('run only in drain(), until none is due, and are rolled back with the test', async () => {
    const { create, db } = await freshQueue(kind);
    const ran = [];
    function run(n) {
      if (ran.push(n) < 3) this.events.emit('next', n + 1);
    }
    const t = await testApp(create({ run: [job({ on: 'next' }), transaction, run] }), { rollback: true });
    const jobs = t.resolve(Jobs);
    await jobs.add('work', 'run', 1);
    await jobs.add('work', 'run', 99, { delay: 60_000 });
    assert.deepEqual([(await jobs.counts()).waiting, ran], [2, []]);
    await jobs.drain();
    assert.deepEqual([(await jobs.counts()).done, ran], [3, [1, 2, 3]]);
    await t.close();
    if (kind !== 'sqlite') assert.deepEqual(await db.query('select id from ravel_jobs_v1'), []);
  });
});

describe('the telemetry of jobs', () => {
  it('continues the adding trace in another replica, and links a job that a job added', async () => {
    const sdk = registerSdk();
    const queue = await freshQueue('sqlite');
    const methods = {
      first: [job(), () => worker.add('second')],
      second: [job({ attempts: 1 }), () => assert.fail()],
    };
    const { add } = await queue.start(methods, { 'run jobs': false });
    const worker = await queue.start(methods);
    const { traceId } = await trace
      .getTracer('test')
      .startActiveSpan('adding', (span) => add('first').then(() => span.spanContext()));
    const [first, second] = [await sdk.span('process work.first'), await sdk.span('process work.second')];
    assert.deepEqual([first.kind, first.spanContext().traceId], [SpanKind.CONSUMER, traceId]);
    assert.deepEqual([second.links[0].context.traceId, second.status.code], [traceId, SpanStatusCode.ERROR]);
    assert.notEqual(second.spanContext().traceId, traceId);
  });

  it('reports jobs by state and the oldest wait, and makes no span in doing so', async () => {
    const sdk = registerSdk();
    const { add } = await (await freshQueue('sqlite')).start({ run: [job(), idle] }, { 'run jobs': false });
    const oldestWait = async () => (await sdk.points('ravel.jobs.oldest_wait'))[0].value;
    await add('run', 1, { delay: 60_000 });
    assert.equal(await oldestWait(), 0);
    await add('run', 2, { at: new Date(Date.now() - 90_000) });
    const spans = sdk.spans().length;
    assert.ok((await oldestWait()) >= 90, 'an overdue job counts even where no worker has seen it');
    const points = await until(() => sdk.points('ravel.jobs.count'));
    assert.deepEqual(
      Object.fromEntries(points.map(({ attributes, value }) => [attributes['ravel.job.state'], value])),
      { waiting: 2, running: 0, done: 0, failed: 0, cancelled: 0 },
    );
    assert.equal(sdk.spans().length, spans);
  });
});
