import assert from 'node:assert/strict';
import { job } from 'ravel/jobs';
import { scheduleOf } from '../../../dist/lib/plugins/jobs/cron';
import { pauseAfter } from '../../../dist/lib/plugins/jobs/worker/attempt';
import { until } from '../../support/wait';
import { describeEngines } from './fixtures';

describe("a job's schedule", () => {
  /** The first three ticks, as days and times in UTC. Each is asked for a moment after the one before. */
  function ticks(cron, from, timezone = 'Europe/Berlin') {
    const next = scheduleOf({ cron, timezone }, '');
    let time = Date.parse(from);
    return [1, 2, 3].map(() => new Date((time = next(time + 5))).toISOString().slice(8, 16)).join(' ');
  }

  it('ticks once in the hour that repeats when daylight saving ends', () => {
    assert.equal(ticks('30 2 * * *', '2026-10-24T23:10Z'), '25T00:30 26T01:30 27T01:30');
    assert.equal(ticks('30 2 * * *', '2026-10-25T01:10Z'), '26T01:30 27T01:30 28T01:30');
    assert.equal(ticks('0 * * * *', '2026-10-24T23:10Z'), '25T00:00 25T01:00 25T02:00');
  });

  it('loses no tick in the hour that is skipped when it begins', () => {
    assert.equal(ticks('30 2 * * *', '2026-03-28T23:10Z'), '29T01:00 30T00:30 31T00:30');
    assert.equal(ticks('0 * * * *', '2026-03-28T23:10Z'), '29T00:00 29T01:00 29T02:00');
  });

  it('doubles the pause between attempts, with jitter, up to an hour', () => {
    const pauses = (random) => [1, 2, 3, 5000].map((attempt) => pauseAfter(attempt, 1000, random));
    assert.deepEqual(pauses(0), [1000, 2000, 4000, 2_880_000]);
    assert.deepEqual(pauses(1), [1250, 2500, 5000, 3_600_000]);
  });
});

const SETUPS = [
  ['sqlite', 'table'],
  ['postgres', 'bullmq'],
  ['mysql', 'table'],
];

describeEngines('jobs after downtime', SETUPS, (fresh) => {
  it('adds one job for all the ticks that were missed, however many replicas start', async () => {
    const { db, start } = await fresh();
    const methods = { run: [job({ cron: '0 0 1 1 *' }), () => {}] };
    const { app } = await start(methods);
    await until(async () => (await db.query('select * from ravel_job_ticks_v1')).length === 1);
    await app.close();
    assert.deepEqual(await db.query('select * from ravel_jobs_v1'), []);
    await db.query('update ravel_job_ticks_v1 set last_tick = 0');
    const replicas = await Promise.all([1, 2, 3].map(() => start(methods)));
    await until(async () => (await replicas[0].jobs.counts()).done > 0);
    for (const each of replicas) await each.app.close();
    assert.equal((await db.query('select * from ravel_jobs_v1')).length, 1);
  });
});

describeEngines(
  'scheduled jobs',
  [
    ['postgres', 'table'],
    [undefined, 'bullmq'],
  ],
  (fresh) => {
    it('adds one job for each tick across replicas', async () => {
      const { start } = await fresh();
      const [{ jobs }] = await Promise.all(
        [1, 2, 3].map(() => start({ run: [job({ cron: '* * * * * *' }), () => {}] })),
      );
      await until(async () => (await jobs.counts()).done >= 3);
      const seconds = (await jobs.list()).map(({ runAt }) => Math.floor(runAt / 1000));
      assert.deepEqual(seconds, [...new Set(seconds)]);
    });
  },
);
