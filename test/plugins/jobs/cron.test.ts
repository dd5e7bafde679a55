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

  it('ticks once for each time of day, however the times are written', () => {
    const [forward, back] = ['2026-03-28T23:10Z', '2026-10-24T23:10Z'];
    assert.equal(ticks('30 2,14 * * *', forward), '29T01:00 29T12:30 30T00:30');
    assert.equal(ticks('30 2,14 * * *', back), '25T00:30 25T13:30 26T01:30');
    for (const cron of ['15,45 2 * * 0', '15-45/30 2 * * sun']) {
      assert.equal(ticks(cron, forward), '29T01:00 05T00:15 05T00:45');
      assert.equal(ticks(cron, back), '25T00:15 25T00:45 01T01:15');
    }
    assert.equal(ticks('*/30 2 * * *', forward), '29T01:00 30T00:00 30T00:30');
    assert.equal(ticks('*/30 2 * * *', back), '25T00:00 25T00:30 26T01:00');
    assert.equal(ticks('0 */2 * * *', back), '25T00:00 25T03:00 25T05:00');
    assert.equal(ticks('0 0-23 * * *', back), '25T00:00 25T01:00 25T02:00');
  });

  it('wraps a range in every field', () => {
    const utc = (cron, from) => ticks(cron, from, 'UTC');
    assert.equal(utc('0 22-2 * * *', '2026-01-01T22:30Z'), '01T23:00 02T00:00 02T01:00');
    assert.equal(utc('0 12,21-4/3 * * *', '2026-01-01T22:30Z'), '02T00:00 02T03:00 02T12:00');
    assert.equal(utc('0 59-0 5 * * *', '2026-01-01T00:00Z'), '01T05:00 01T05:59 02T05:00');
    assert.equal(utc('0 0 31-2 * *', '2026-01-10T00:00Z'), '31T00:00 01T00:00 02T00:00');
    for (const days of ['fri-mon', 'FRI-1', '5-1'])
      assert.equal(utc(`0 0 * * ${days}`, '2026-01-03T12:00Z'), '04T00:00 05T00:00 09T00:00');
    assert.equal(utc('0 0 * * 7-1', '2026-01-03T12:00Z'), '04T00:00 05T00:00 11T00:00');
    const winter = scheduleOf({ cron: '0 0 1 dec-jan *' }, '');
    assert.equal(winter(Date.parse('2026-01-02')), Date.parse('2026-12-01'));
    assert.equal(winter(Date.parse('2026-12-02')), Date.parse('2027-01-01'));
    for (const cron of ['0 24-2 * * *', '0 22-2/0 * * *', '0 0 * * fri-x'])
      assert.throws(() => scheduleOf({ cron }, ''), /invalid cron/);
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
    await until(
      async () => (await db.query("select * from ravel_job_ticks_v1 where name = 'work.run'")).length === 1,
    );
    await app.close();
    assert.deepEqual(await db.query('select * from ravel_jobs_v1'), []);
    await db.query("update ravel_job_ticks_v1 set last_tick = 0 where name = 'work.run'");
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

describeEngines(
  'a schedule that changes',
  [
    ['sqlite', 'table'],
    ['mysql', 'table'],
    [undefined, 'bullmq'],
  ],
  (fresh) => {
    /** A daily schedule whose tick is so many seconds from now. */
    const dailyIn = (seconds) =>
      new Date(Date.now() + seconds * 1000).toISOString().replace(/.*T(\d+):(\d+):(\d+).*/, '$3 $2 $1 * * *');

    it('waits for its next tick after a move or a time off, and otherwise makes up for downtime', async () => {
      const { start } = await fresh();
      const cron = dailyIn(6);
      const tickAt = Date.now() + 6000;
      const scheduled = (each) => [job({ cron: each }), () => {}];
      const all = {
        moved: scheduled(cron),
        paused: scheduled(cron),
        removed: scheduled(cron),
        kept: scheduled(cron),
      };
      /** Runs a release until its clock has ticked twice, by when it has looked at every schedule. */
      async function deploy(methods) {
        let ticks = 0;
        const { app, jobs } = await start({
          ...methods,
          clock: [job({ cron: '* * * * * *' }), () => ticks++],
        });
        await until(() => ticks >= 2);
        const names = (await jobs.list()).map(({ name }) => name).filter((name) => name !== 'work.clock');
        await app.close();
        return names;
      }
      const early = [
        ...(await deploy({ ...all, moved: scheduled(dailyIn(-3600)) })),
        ...(await deploy({ moved: scheduled(dailyIn(-7200)), paused: [job(), () => {}], kept: all.kept })),
      ];
      await until(() => Date.now() > tickAt);
      // On a slow machine the tick comes during the first two releases, and those jobs are rightly added.
      assert.deepEqual(new Set(await deploy(all)), new Set([...early, 'work.kept']));
    });
  },
);
