import assert from 'node:assert/strict';
import { describeDatabases, freshDatabase } from '../support/databases';
import { PROJECT } from '../support/folder';
import { needsRedis, startRedis } from '../support/redis';
import { until } from '../support/wait';
import { deploy } from './deployment';
import { describeReleases } from './releases';

const HOUR = 3_600_000;
const IDLE = { RAVEL_RUN_JOBS: 'false' };

const add = async (replica, text, options = undefined, headers = {}) =>
  (await replica.post('/jobs', { json: { text, options }, headers })).json.id;
const jobAt = async (replica, id) => (await replica.get(`/jobs/${id}`)).json;
const reaches = (state, replica, id) => until(async () => (await jobAt(replica, id)).state === state, 60_000);
const effectsAt = async (replica) =>
  (await replica.get('/effects')).json.map(({ text, pid }) => `${text} by ${pid}`).sort();

/** The replicas are reached by one name, as they would be behind a load balancer. Its keys are not in sorted order. */
const pay = (replica, key, text = key) =>
  replica.post('/payments', {
    json: { text, amount: 5 },
    headers: { host: 'shop.example', 'idempotency-key': key },
  });

function assertReplayed(repeat, first) {
  assert.deepEqual(
    [repeat.status, repeat.text, repeat.headers['x-receipt'], repeat.headers['idempotent-replayed']],
    [201, first.text, 'r-1', 'true'],
  );
}

function suiteFor(release, kind, engine) {
  async function setUp() {
    const redis = await startRedis();
    const dispatch = engine === 'BullMQ' ? { 'jobs redis': `redis://127.0.0.1:${redis.port}` } : {};
    return [await freshDatabase(kind), { ...redis.params, ...dispatch, 'sync models': true }] as const;
  }

  it(`runs the jobs that it left on ${engine}, and replays its keys`, async () => {
    const [database, params] = await setUp();
    const program = await deploy(release.home, database, params, 'work');
    const failing = await program.start({ FAILING_TEXT: 'failed' });
    const failed = await add(failing, 'failed');
    await reaches('failed', failing, failed);
    await failing.kill();

    const old = await program.start(IDLE);
    const waiting = await add(old, 'Zoë 🎉');
    const keyed = await add(old, 'later', { key: 'k', delay: HOUR });
    const paid = await pay(old, 'paid');
    const before = [await jobAt(old, failed), await jobAt(old, keyed)];
    await old.kill();

    program.upgrade();
    const current = await program.start();
    assert.deepEqual([await jobAt(current, failed), await jobAt(current, keyed)], before);
    assert.equal(await add(current, 'later', { key: 'k', delay: HOUR }), keyed);
    assertReplayed(await pay(current, 'paid'), paid);
    assert.equal((await pay(current, 'paid', 'another body')).status, 422);
    await current.post(`/jobs/${failed}/retry`);
    for (const id of [waiting, failed]) await reaches('done', current, id);
    assert.deepEqual(await effectsAt(current), [
      `Zoë 🎉 by ${current.pid}`,
      `failed by ${current.pid}`,
      `paid by ${old.pid}`,
    ]);
  });

  it(`works beside the current build on ${engine}, and leaves it the isolated jobs`, async () => {
    const [database, params] = await setUp();
    const oldProgram = await deploy(release.home, database, params, 'work');
    const newProgram = await deploy(PROJECT, database, params, 'contexts');
    const old = await oldProgram.start();
    const current = await newProgram.start(IDLE);

    for (const [first, second, key] of [
      [old, current, 'a'],
      [current, old, 'b'],
    ]) {
      const paid = await pay(first, key);
      assertReplayed(await pay(second, key), paid);
      const keyed = await add(first, 'later', { key, delay: HOUR });
      assert.equal(await add(second, 'later', { key, delay: HOUR }), keyed);
    }
    await current.post('/news', { json: { text: 'Hei' }, headers: { 'x-locale': 'no' } });
    await until(async () => (await old.get('/journal')).json.heard[0]?.text === 'Hei');

    // The isolated jobs go first, so the release has passed them over by the time that it has run the others.
    const isolated = [
      await add(current, 'isolated', { priority: 1 }, { 'x-shop': 'a' }),
      await add(current, 'isolated and delayed', { priority: 1, delay: 1 }, { 'x-shop': 'a' }),
    ];
    const shared = [
      await add(current, 'bare'),
      await add(current, 'localised', { delay: 2 }, { 'x-locale': 'de' }),
    ];
    for (const id of shared) await reaches('done', current, id);
    for (const id of isolated) assert.equal((await jobAt(current, id)).state, 'waiting');

    const worker = await newProgram.start();
    for (const id of isolated) await reaches('done', current, id);
    assert.deepEqual(await effectsAt(old), [
      `a by ${old.pid}`,
      `b by ${current.pid}`,
      `bare by ${old.pid}`,
      `isolated and delayed by ${worker.pid}`,
      `isolated by ${worker.pid}`,
      `localised by ${old.pid}`,
    ]);
  });
}

describeReleases(
  'its jobs and idempotency keys',
  (release) => {
    needsRedis();
    describeDatabases('in a rolling upgrade', (kind) => {
      suiteFor(release, kind, 'the table');
      if (kind === 'postgres') suiteFor(release, kind, 'BullMQ');
    });
  },
  '1.1.0',
);
