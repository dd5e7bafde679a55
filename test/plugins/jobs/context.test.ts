import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import path from 'node:path';
import { defineContext } from 'ravel';
import { job } from 'ravel/jobs';
import { describeReleases } from '../../releases/releases';
import { captureLogs } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { folder } from '../../support/folder';
import { internalsOf } from '../../support/internals';
import { until } from '../../support/wait';
import { describeEngines } from './fixtures';

const locale = defineContext('locale');
const shop = defineContext('shop', { isolates: true });
const NOT_RUNNING = { 'run jobs': false };
const SETUPS = [
  ['sqlite', 'table'],
  ['postgres', 'table'],
  ['mysql', 'bullmq'],
  [undefined, 'bullmq'],
];
const idle = () => {};

describeEngines('context in jobs', SETUPS, (fresh, kind) => {
  it('gives each attempt the values and the request id of the moment of add or emit', async () => {
    const seen = [];
    function note(payload, { attempt }) {
      seen.push(`${payload} ${attempt} ${locale.current} ${shop.current}`);
      this.log.info('running %s', payload);
      if (payload === 'retried' && attempt === 1) throw new Error('again');
    }
    const name = 'n'.repeat(190);
    const { app, jobs, add } = await (
      await fresh()
    ).start({ note: [job({ name, on: 'sold', backoff: 1 }), note] });
    const logs = captureLogs(app, 'info');
    const addAll = async () => {
      await locale.run('dé', () => shop.run('a', () => add('note', 'retried', { delay: 20 })));
      await locale.run('fr', () => add('note', 'plain'));
      shop.run('b', () => app.resolve('work').events.emit('sold', 'event'));
    };
    await internalsOf(app).work.withRequestId('request-1', () => (kind ? app.db.scoped(addAll) : addAll()));
    await add('note', 'bare');
    await until(async () => (await jobs.counts()).done === 4);
    assert.deepEqual(seen.sort(), [
      'bare 1 undefined undefined',
      'event 1 undefined b',
      'plain 1 fr undefined',
      'retried 1 dé a',
      'retried 2 dé a',
    ]);
    const idsOf = (text) =>
      logs.filter((line) => JSON.stringify(line).includes(text)).map(({ requestId }) => requestId);
    assert.deepEqual(
      [idsOf('running plain'), idsOf('failed on attempt'), idsOf('running bare')],
      [['request-1'], ['request-1'], [undefined]],
    );
    assert.deepEqual(
      (await jobs.list({ name, state: 'done' })).map((each) => each.name),
      Array(4).fill(name),
    );
  });

  it('keeps keys apart by isolating values alone, and priorities in one order', async () => {
    const order = [];
    const { jobs, add } = await (
      await fresh()
    ).start({ run: [job({ concurrency: 1 }), (n) => order.push(n)] }, NOT_RUNNING);
    const keyed = (n) => add('run', n, { key: 'k', priority: n });
    const ids = [await shop.run('a', () => keyed(1)), await keyed(2), await shop.run('b', () => keyed(3))];
    assert.equal(new Set(ids).size, 3);
    assert.deepEqual(
      [await shop.run('a', () => keyed(4)), await locale.run('de', () => keyed(5))],
      ids.slice(0, 2),
    );
    await jobs.drain();
    assert.deepEqual(order, [3, 2, 1]);
  });

  it('starts a cron tick clean, whatever the app was started in', async () => {
    const seen = [];
    const { start } = await fresh();
    await shop.run('a', () => start({ tick: [job({ cron: '* * * * * *' }), () => seen.push(shop.current)] }));
    await until(() => seen.length > 0);
    assert.equal(seen[0], undefined);
  });
});

describeReleases(
  'jobs beside new replicas',
  (release) => {
    let load;
    before(() => void (load = createRequire(path.join(release.home, 'package.json'))));

    async function startOld({ db, redis }, run) {
      const Ravel = load('ravel');
      class Work extends Ravel.Module {}
      Work.prototype.run = run;
      const app = new Ravel({ root: folder() });
      afterTest(() => app.close());
      if (db) new (Object.values(load(`ravel/providers/${db.kind}`))[0])(app, 'db');
      if (db) app.set('db options', db.options);
      if (redis) app.set('jobs redis', `redis://127.0.0.1:${redis.port}`);
      app.set('keygrip keys', ['test key']).set('log level', 'none').set('port', 0).set('host', '127.0.0.1');
      app
        .set('jobs lease', 500)
        .module(Ravel.decorate(Work, [], { run: [load('ravel/jobs').job()] }), 'work');
      return (await app.start()).resolve(load('ravel/jobs').Jobs);
    }

    describeEngines('an old replica', SETUPS, (fresh, kind) => {
      it('runs jobs with plain values, and neither claims, promotes nor takes back one with an isolating value', async () => {
        const queue = await fresh();
        const ranOld = [];
        const old = await startOld(queue, (payload) => ranOld.push(payload));
        const { add, jobs, reaches } = await queue.start(
          { run: [job(), idle], crash: [job(), idle] },
          NOT_RUNNING,
        );
        const crashed = await shop.run('a', () => add('crash'));
        const doomed = await queue
          .replica(`{ crash: [job(), () => process.kill(process.pid, 'SIGKILL')] }`, { 'jobs lease': 200 })
          .catch(idle);
        await doomed?.exited;
        await shop.run('a', () => add('run', 'now'));
        const delayed = await shop.run('b', () => add('run', 'delayed', { delay: 1 }));
        const retried = await shop.run('c', () => add('run', 'retried'));
        assert.deepEqual([await old.cancel(retried), await old.retry(retried)], [true, true]);
        const keyed = await old.add('work', 'run', 'keyed', { key: 'k', delay: 600_000 });
        assert.equal(await locale.run('de', () => add('run', 'keyed', { key: 'k' })), keyed);
        await reaches(await locale.run('de', () => add('run', 'plain', { delay: 1000 })), 'done');

        assert.deepEqual(ranOld, ['plain']);
        assert.deepEqual(await old.counts(), { waiting: 4, running: 1, done: 1, failed: 0, cancelled: 0 });
        if (kind)
          assert.deepEqual(await queue.db.query(`select state from ravel_jobs_v1 where id = '${delayed}'`), [
            { state: 'scheduled' },
          ]);

        const ranNew = [];
        const note = (payload) => ranNew.push(`${payload} ${shop.current}`);
        await queue.start({ run: [job(), note], crash: [job(), note] });
        await until(async () => (await jobs.counts()).done === 5);
        assert.deepEqual(
          [ranOld, ranNew.sort()],
          [['plain'], ['delayed b', 'now a', 'retried c', 'undefined a']],
        );
        assert.equal((await jobs.get(crashed)).attempts, 2);
      });
    });
  },
  '1.1.0',
);
