import assert from 'node:assert/strict';
import { Module, decorate, interval } from 'ravel';
import sinon from 'sinon';
import { captureLogs, createApp, serve } from '../support/app';
import { afterTest } from '../support/cleanup';
import { needsRedis, startCluster, startRedis } from '../support/redis';
import { startReplica } from '../support/replica';
import { gate, until } from '../support/wait';

const KEY = 'ravel:interval:v1:jobs:run';
const HOUR = 3_600_000;

function jobs(ms, work, options = { exclusive: true }) {
  class Jobs extends Module {
    run() {
      return work.call(this);
    }
  }
  return { jobs: decorate(Jobs, [], { run: [interval(ms, options)] }) };
}

/** How many scripts Redis has run, which rises as replicas ask for the lease or renew it. */
const scriptsRun = async (redis) =>
  Number(/cmdstat_eval:calls=(\d+)/.exec(await redis.call('info', 'commandstats'))?.[1] ?? 0);

describe('@interval', () => {
  for (const exclusive of [false, true]) {
    it(`runs at once, skips ticks while busy, survives a failure, and stops (exclusive: ${exclusive})`, async () => {
      const clock = sinon.useFakeTimers({
        toFake: ['setInterval', 'clearInterval', 'clearTimeout', 'setTimeout'],
        shouldClearNativeTimers: true,
      });
      afterTest(() => clock.restore());
      const release = gate();
      const work = sinon.stub();
      work.onCall(0).returns(release);
      work.onCall(1).throws(new Error('broken'));
      const app = createApp({ modules: jobs(1000, work, { exclusive }) });
      const logs = captureLogs(app, 'error');
      await app.start();
      await clock.tickAsync(3500);
      assert.equal(work.callCount, 1);
      release.open();
      await clock.tickAsync(2000);
      assert.equal(work.callCount, 3);
      assert.deepEqual(
        logs.map(({ name, message }) => [name, message]),
        [['jobs', '@interval on Jobs.run failed: Error: broken']],
      );
      await app.close();
      await clock.tickAsync(5000);
      assert.equal(work.callCount, 3);
    });
  }
});

describe('an exclusive @interval', () => {
  needsRedis();

  for (const [kind, start] of Object.entries({ 'one server': startRedis, 'a Cluster': startCluster })) {
    it(`runs once a tick among three replicas on ${kind}`, async () => {
      const { params } = await start();
      const [began, work] = [performance.now(), sinon.spy()];
      await Promise.all([1, 2, 3].map(() => serve({ modules: jobs(150, work), params })));
      await until(() => work.callCount >= 8);
      assert.ok(work.callCount <= (performance.now() - began) / 149 + 1, `${work.callCount} runs`);
    });
  }

  it('does not run again when a replica restarts within the tick, unlike a plain one', async () => {
    const redis = await startRedis();
    const [work, plain] = [sinon.spy(), sinon.spy()];
    for (const scripts of [2, 3]) {
      const modules = { ...jobs(HOUR, work), plain: jobs(HOUR, plain, {}).jobs };
      const { app } = await serve({ modules, params: redis.params });
      await until(async () => (await scriptsRun(redis)) === scripts);
      await app.close();
    }
    assert.deepEqual([work.callCount, plain.callCount], [1, 2]);
    assert.deepEqual(await redis.call('keys', '*'), [KEY]);
    assert.ok((await redis.call('pttl', KEY)) > HOUR - 60_000);
  });

  it("keeps to the last run's schedule, not to its own start", async () => {
    const [redis, ran] = [await startRedis(), gate()];
    const app = await createApp({
      modules: jobs(HOUR, () => ran.open(Date.now())),
      params: redis.params,
    }).init();
    const due = Date.now() + 700;
    await redis.call('set', KEY, 'another replica', 'PXAT', due);
    await app.listen();
    assert.ok((await ran) >= due);
  });

  it('keeps its lease through a long run, and loses it when its replica is killed', async () => {
    const redis = await startRedis();
    const source = `
      class Jobs { run() { report('began'); return new Promise(() => {}); } }
      app.module(Ravel.decorate(Jobs, [], { run: [Ravel.interval(100, { exclusive: true })] }), 'jobs');`;
    const holder = await startReplica(source, { params: redis.params });
    await until(() => holder.reports.length > 0);
    const firstExpiry = Date.now() + (await redis.call('pttl', KEY));
    const other = await startReplica(source, { params: redis.params });
    await until(() => Date.now() > firstExpiry + 300);
    assert.deepEqual(other.reports, []);
    await holder.stop('SIGKILL');
    await until(() => other.reports.length > 0);
    assert.deepEqual([holder.reports, other.reports], [['began'], ['began']]);
  });

  it('warns when another replica has taken its lease, and leaves that lease alone', async () => {
    const [redis, began, release] = [await startRedis(), gate(), gate()];
    const { app } = await serve({ modules: jobs(100, () => (began.open(), release)), params: redis.params });
    const logs = captureLogs(app, 'warn');
    await began;
    await redis.call('set', KEY, 'another replica', 'PX', HOUR);
    await until(() => logs.some(({ message }) => message.includes('Jobs.run lost its lease')));
    const closing = app.close();
    await until(() => !app.server.listening);
    release.open();
    await closing;
    assert.equal(await redis.call('get', KEY), 'another replica');
  });

  it('gives back a lease that arrives while closing', async () => {
    const [redis, work] = [await startRedis(), sinon.spy()];
    const app = createApp({ modules: jobs(HOUR, work), params: redis.params });
    await app.on('post listen', redis.freeze).start();
    const closing = app.close();
    await until(() => !app.server.listening);
    redis.thaw();
    await closing;
    assert.deepEqual([work.callCount, await redis.call('keys', '*')], [0, []]);
  });

  it('is not held up by an entry that is unreadable, endless or from a longer interval', async () => {
    const redis = await startRedis();
    for (const [command, expires] of [
      ['lpush', true],
      ['set', false],
      ['set', true],
    ]) {
      const ran = gate();
      await redis.call('del', KEY);
      await redis.call(command, KEY, 'other');
      if (expires) await redis.call('pexpire', KEY, HOUR);
      const { app } = await serve({ modules: jobs(100, ran.open), params: redis.params });
      await ran;
      await app.close();
    }
  });

  for (const [fault, [fail, mend]] of Object.entries({
    killed: ['stop', 'start'],
    frozen: ['freeze', 'thaw'],
  })) {
    it(`is skipped with Redis ${fault}, while a plain one goes on, and then resumes`, async () => {
      const [redis, work, plain] = [await startRedis(), sinon.spy(), sinon.spy()];
      const modules = { ...jobs(20, work), plain: jobs(20, plain, {}).jobs };
      const logs = captureLogs((await serve({ modules, params: redis.params })).app, 'warn');
      const warnings = () => logs.filter(({ message }) => message.includes('skipped until Redis answers'));
      await until(() => work.called);
      await redis[fail]();
      await until(() => warnings().length > 0);
      const [runs, plainRuns] = [work.callCount, plain.callCount];
      await until(() => plain.callCount > plainRuns + 10);
      assert.deepEqual([work.callCount, warnings().length], [runs, 1]);
      await redis[mend]();
      await until(() => work.callCount > runs);
    });
  }
});
