import assert from 'node:assert/strict';
import { ApplicationError, authenticated, decorate } from 'ravel';
import sinon from 'sinon';
import { follow, resource, start, startWithUsers } from '../../models/support';
import { afterTest } from '../../support/cleanup';
import { internalsOf } from '../../support/internals';
import { needsRedis, startRedis } from '../../support/redis';
import { failureOf, until } from '../../support/wait';
import { listOf, startProxy, startThings, Things, THINGS } from './support';

const RETRY = /^retry: \d+\n\n$/m;

async function assertRetry(site, path) {
  const { status, headers, text } = await site.get(path);
  assert.deepEqual([status, headers['content-type']], [200, 'text/event-stream; charset=utf-8']);
  assert.match(text, RETRY);
}

describe('a live stream that meets a fault', () => {
  it('answers 200 with retry while the user can not be looked up, and 401 to a stranger', async () => {
    const Api = decorate(resource('/things', Things, { live: true }), [authenticated]);
    const site = await startWithUsers('sqlite', { ...THINGS, routes: [Api] });
    const ann = await site.as(1);
    const stream = await follow(ann, '/things/live');
    sinon.stub(site.users, 'get').throws(new Error('The database is away.'));
    await site.things.create({ n: 1 });
    await until(() => stream.isClosed);
    assert.deepEqual([stream.events, RETRY.test(stream.text)], [[], true]);
    await assertRetry(ann, '/things/live');
    assert.deepEqual(
      [(await ann.get('/things')).status, (await site.get('/things/live')).status],
      [500, 401],
    );
  });

  it("answers 200 with retry in place of a 503, but not of the app's own mistake", async () => {
    class Api extends resource('/things', Things, { live: true }) {
      getAll(ctx) {
        throw ctx.query.bug ? new TypeError('A bug.') : new ApplicationError.Unavailable('Busy.');
      }
    }
    const site = await start('sqlite', { ...THINGS, routes: [Api] });
    await assertRetry(site, '/things/live');
    assert.equal((await site.get('/things/live?bug=1')).status, 500);
  });

  it('ends with retry when the app closes', async () => {
    const site = await startThings('sqlite');
    const stream = await follow(site, '/things/live');
    await site.app.close();
    await until(() => stream.isClosed);
    assert.match(stream.text, RETRY);
  });

  it('ends after a COMMIT that failed and was applied, but not after a rollback', async () => {
    const site = await startThings('sqlite');
    const { db, providers } = internalsOf(site.app).transactions;
    const stream = await follow(site, '/things/live');
    await failureOf(() => db.scoped(() => site.things.create({ n: 1 }).then(() => assert.fail())));
    await site.things.create({ n: 2 });
    await until(() => stream.events.length === 1);

    const exit = sinon.stub(providers[0], 'exitTransaction').callsFake(async (...args) => {
      exit.restore();
      await providers[0].exitTransaction(...args);
      throw new Error('The answer to COMMIT was lost.');
    });
    await failureOf(() => site.things.create({ n: 3 }));
    await until(() => stream.isClosed);
    assert.deepEqual([stream.events.length, await site.things.count()], [1, 2]);
  });

  it('corrects a row whose changes arrived in the wrong order', async () => {
    const site = await startThings('sqlite');
    const { events } = internalsOf(site.app).eventBus;
    const rows = await site.things.create([{ n: 0 }, { n: 0 }, { n: 0 }]);
    const list = listOf(site, '/things');
    await until(() => list.status === 'live');
    const emit = sinon.stub(events, 'emit');
    await site.things.update(rows[0].id, { n: 1 });
    await site.things.update(rows[0].id, { n: 2 });
    await site.things.update(rows[1].id, { n: 1 });
    await site.things.update(rows[1].id, { n: 0 });
    await site.things.update(rows[2].id, { n: 1 });
    await site.things.delete(rows[2].id);
    emit.restore();
    const seen = [];
    list.subscribe(() => seen.push(list.rows.map(({ n }) => n).join()));
    for (const call of emit.args.reverse()) events.emit(...call);
    await until(() => seen.includes('1,1,1') && seen.at(-1) === '2,0');
  });
});

describe('live streams on a replica that may have missed a change', () => {
  needsRedis();

  /** Two replicas, of which the one named reaches Redis through `link`. */
  async function replicas(behindLink = undefined) {
    const redis = await startRedis();
    const link = await startProxy(redis.port);
    const paramsOf = (name) => ({ ...redis.params, ...(name === behindLink && { 'redis port': link.port }) });
    const writer = await startThings('sqlite', paramsOf('writer'));
    return { redis, link, writer, reader: await startThings(writer.database, paramsOf('reader')) };
  }

  it('end when it loses Redis, and stay shut until it listens again', async () => {
    const { link, writer, reader } = await replicas('reader');
    const stream = await follow(reader, '/things/live');
    link.isDown = true;
    link.cut();
    await until(() => stream.isClosed);
    assert.match(stream.text, RETRY);
    await assertRetry(reader, '/things/live');

    await writer.things.create({ n: 1 });
    const list = listOf(reader, '/things');
    await until(() => list.rows.length === 1);
    assert.equal(list.status, 'reconnecting');
    await writer.things.create({ n: 2 });
    link.isDown = false;
    await until(() => list.status === 'live' && list.rows.length === 2, 20_000);
  });

  it('answer a signed-in reader with retry while Redis, which holds the sessions, is away', async () => {
    const redis = await startRedis();
    const Api = decorate(resource('/things', Things, { live: true }), [authenticated]);
    const site = await startWithUsers('sqlite', { ...THINGS, routes: [Api], params: redis.params });
    const ann = await site.as(1);
    const stream = await follow(ann, '/things/live');
    await redis.stop();
    await until(() => stream.isClosed);
    await assertRetry(ann, '/things/live');
  });

  it('end when the writer could not publish, though no later write comes', async () => {
    const { link, writer, reader } = await replicas('writer');
    const list = listOf(reader, '/things');
    await until(() => list.status === 'live');
    const { store, logs } = internalsOf(writer.app);
    // An outage is logged once, and the first message that it loses may be a heartbeat.
    const warn = sinon.spy(logs.root, 'warn');
    link.isDown = true;
    link.cut();
    await until(() => !store.isListening);
    const publishing = sinon.spy(store, 'run');
    await writer.things.create({ n: 1 });
    await until(() => publishing.called);
    await assert.rejects(publishing.firstCall.returnValue);
    await until(() => warn.calledWithMatch('not reaching'));
    link.isDown = false;
    await until(() => list.rows.length === 1);
  });

  it('end for a table whose bulk write overran a bound, and for no other', async () => {
    const { writer, reader } = await replicas();
    const [things, others] = [await follow(reader, '/things/live?n=1'), await follow(reader, '/others/live')];
    await writer.things.create(Array.from({ length: 20 }, () => ({ n: 0, text: 'x'.repeat(900_000) })));
    await until(() => things.isClosed, 30_000);
    await writer.others.create({ n: 1 });
    await until(() => others.events.length === 1);
  });

  it('end when another replica falls silent, but not when one closes', async () => {
    const clock = sinon.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    afterTest(() => clock.restore());
    // The fake clock would otherwise make the connections look silent too.
    const redis = await startRedis();
    const params = { ...redis.params, 'redis keepalive interval': 0 };
    const reader = await startThings('sqlite', params);
    const stream = await follow(reader, '/things/live');
    const channel = (await redis.call('pubsub', 'channels')).find((name) => name.includes('events'));
    /** Publishes as another replica would, and waits until the reader has heard. */
    async function publish(head, isThere) {
      const heard = [];
      const stop = internalsOf(reader.app).eventBus.events.on('heard', () => heard.push(1), {
        broadcast: true,
      });
      await redis.call('publish', channel, `${head}\n"heard"\t\n"ravel.presence.v1"\t${isThere}`);
      await until(() => heard.length > 0).finally(stop);
    }
    async function pass(seconds) {
      for (let n = 0; n < seconds; n++) {
        clock.tick(1000);
        await internalsOf(reader.app).store.own.ping();
      }
    }
    await publish('closing 1', true);
    await publish('closing 2', false);
    await pass(15);
    await reader.things.create({ n: 1 });
    await until(() => stream.events.length === 1);
    await publish('crashing 1', true);
    await pass(15);
    await until(() => stream.isClosed);

    const later = await follow(reader, '/things/live');
    await publish('crashing 3', true);
    await until(() => later.isClosed);
  });
});
