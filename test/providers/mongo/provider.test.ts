import assert from 'node:assert/strict';
import { Collection } from 'mongodb';
import { timeout, transaction } from 'ravel';
import { MongoProvider } from 'ravel/providers/mongo';
import { createApp, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { freshMongo, initiate, launchMongod, needsMongo } from '../../support/mongo';
import { failureOf, freePort, gate, until } from '../../support/wait';
import { fail, relayTo } from '../../data/transactions/fixtures';

const withOptions = (options) => ({
  setup: (app) => new MongoProvider(app, 'db'),
  params: { 'db options': options },
});

async function start({ decorators = [transaction], options, through } = {}) {
  const database = await freshMongo();
  const relay = through && (await through(database.options));
  const site = await serveOne('POST', (ctx) => site.handle(ctx), {
    decorators,
    params: { 'health path': '/health' },
    setup: (app) => database.register(app, 'db', { ...options, ...(relay && { url: relay.url }) }),
  });
  const numbers = () => site.app.db.current().collection('numbers');
  const stored = () => database.outside.collection('numbers').distinct('_id');
  return Object.assign(site, { ...database, relay, numbers, stored, db: site.app.db });
}

describe('MongoProvider', function () {
  this.timeout(90_000);
  needsMongo();

  it('joins every kind of operation to the transaction, even when they are started at once', async () => {
    const { db, numbers, outside } = await start();
    const before = [1, 2, 3, 4, 5, 6, 7, 8].map((_id) => ({ _id }));
    await outside.collection('numbers').insertMany(before);
    const set = { $set: { x: 1 } };
    const undone = new Error('undone');
    const outcome = db.scoped(async () => {
      const all = numbers();
      assert.ok(all instanceof Collection);
      const bulk = all.initializeOrderedBulkOp();
      bulk.insert({ _id: 14 });
      await Promise.all([
        all.find().toArray(),
        all.insertOne({ _id: 10 }),
        all.insertMany([{ _id: 11 }]),
        all.bulkWrite([{ insertOne: { document: { _id: 12 } } }]),
        db.current().command({ insert: 'numbers', documents: [{ _id: 13 }] }),
        bulk.execute(),
        all.updateOne({ _id: 1 }, set),
        all.updateMany({ _id: 2 }, set),
        all.replaceOne({ _id: 3 }, { x: 1 }),
        all.findOneAndUpdate({ _id: 4 }, set),
        all.findOneAndReplace({ _id: 5 }, { x: 1 }),
        all.findOneAndDelete({ _id: 6 }),
        all.deleteOne({ _id: 7 }),
        all.deleteMany({ _id: 8 }),
      ]);
      const streamed = await all.find({}, { batchSize: 2 }).sort('_id').stream().toArray();
      const [again] = await db.current().collections();
      assert.deepEqual(
        [
          streamed.length,
          await all.countDocuments(),
          await again.countDocuments({ x: 1 }),
          await all.distinct('x'),
          await all.findOne({ _id: 13 }),
        ],
        [10, 10, 5, [1], { _id: 13 }],
      );
      assert.deepEqual(await all.aggregate([{ $count: 'n' }]).toArray(), [{ n: 10 }]);
      throw undone;
    });
    assert.equal(await failureOf(() => outcome), undone);
    assert.deepEqual(await outside.collection('numbers').find().toArray(), before);
  });

  it('joins what is reached through a collection or the client', async () => {
    const { db, numbers, stored, outside } = await start();
    const name = outside.databaseName;
    const other = outside.client.db(`${name}_other`).collection('numbers');
    await other.insertOne({ _id: 0 });
    async function writeAll() {
      const { client } = db.current();
      await numbers().db.collection('numbers').insertOne({ _id: 1 });
      await client.db().collection('numbers').insertOne({ _id: 2 });
      await numbers()
        .db.client.db(name)
        .command({ insert: 'numbers', documents: [{ _id: 3 }] });
      await client.db(other.dbName).collection('numbers').insertOne({ _id: 4 });
      assert.equal((await client.db('admin').command({ ping: 1 })).ok, 1);
      return client;
    }
    await assert.rejects(
      db.scoped(() => writeAll().then(() => fail())),
      /on purpose/,
    );
    assert.deepEqual([await stored(), await other.distinct('_id')], [[], [0]]);
    const kept = await db.scoped(writeAll);
    await kept.db().collection('numbers').insertOne({ _id: 5 });
    assert.deepEqual(
      [await stored(), await other.distinct('_id')],
      [
        [1, 2, 3, 5],
        [0, 4],
      ],
    );
  });

  it('starts, answers 503 and recovers when the server never answers a hello', async () => {
    // The provider's own hello has a session. Those of the driver's monitor have none.
    const HELLO = 'hello\0\x01\0\0\0\x03lsid';
    async function through(url) {
      const relay = await relayTo(url);
      relay.on(HELLO, 'stall');
      return relay;
    }
    const site = await start({ through, options: { acquireTimeout: 1500, maxPoolSize: 1 } });
    site.handle = async () => void (await site.numbers().insertOne({ _id: 1 }));
    const hellos = () => site.relay.sent.filter((text) => text.includes(HELLO)).length;
    assert.equal(hellos(), 1);
    site.relay.on(HELLO, 'stall');
    assert.equal((await site.post('/x')).status, 503);
    assert.equal((await site.post('/x')).status, 204);
    assert.equal(hellos(), 3);
  });

  it('runs what MongoDB bars from transactions outside them', async () => {
    const { db, numbers } = await start();
    const names = await db.scoped(async () => {
      await numbers().createIndex({ x: 1 });
      return (await numbers().indexes()).map(({ name }) => name);
    });
    assert.deepEqual(names, ['_id_', 'x_1']);
  });

  it('runs colliding transactions again until each has counted', async () => {
    const site = await start({ decorators: [transaction({ retries: 50 })] });
    await site.outside.collection('numbers').insertOne({ _id: 1, n: 0 });
    site.handle = async () => {
      const { n } = await site.numbers().findOne();
      await site.numbers().updateOne({}, { $set: { n: n + 1 } });
    };
    await Promise.all(Array.from({ length: 10 }, () => site.post('/x')));
    assert.equal((await site.outside.collection('numbers').findOne()).n, 10);
  });

  it('fails the commit, with no retry, after an error that the handler caught', async () => {
    const { db, numbers, stored } = await start();
    let runs = 0;
    const error = await failureOf(() =>
      db.scoped({ retries: 3 }, async () => {
        runs++;
        await numbers().insertOne({ _id: 1 });
        await numbers()
          .insertOne({ _id: 1 })
          .catch(() => {});
      }),
    );
    assert.deepEqual([error.cause.cause.code, runs, await stored()], [11000, 1, []]);
  });

  it('asks again about a commit whose result is unknown, and runs the handler once', async () => {
    const site = await start({ decorators: [transaction({ retries: 3 })], through: relayTo });
    let runs = 0;
    site.handle = async () => void (await site.numbers().insertOne({ _id: ++runs }));
    site.relay.on('commitTransaction', 'lose answer', 3);
    assert.equal((await site.post('/x')).status, 204);
    assert.deepEqual(await site.stored(), [1]);
    assert.equal(site.relay.sent.filter((text) => text.includes('commitTransaction')).length, 4);
  });

  it('stops a running operation at the deadline, frees its locks, and refuses later writes', async () => {
    const site = await start({ decorators: [transaction, timeout(1000)], options: { maxPoolSize: 2 } });
    const late = gate();
    site.handle = async (ctx) => {
      const { session, databaseName } = ctx.transaction.db;
      const client = await site.app.databaseProviders()[0].client();
      const all = site.numbers();
      await all.insertOne({ _id: 1 });
      await all.findOne({ $where: 'sleep(60000)' }).catch(() => {});
      const direct = client.db(databaseName).collection('numbers');
      late.open(
        await Promise.allSettled([all.insertOne({ _id: 2 }), direct.insertOne({ _id: 3 }, { session })]),
      );
    };
    assert.equal((await site.post('/x')).status, 503);
    assert.deepEqual(
      (await late).map(({ status }) => status),
      ['rejected', 'rejected'],
    );
    await until(async () => (await site.openTransactions()) === 0);
    await site.db.scoped(() => site.numbers().insertOne({ _id: 1 }));
    assert.deepEqual(await site.stored(), [1]);
  });

  it('gets its place back at the deadline when the server is silent', async () => {
    const site = await start({
      decorators: [transaction, timeout(500)],
      options: { maxPoolSize: 1 },
      through: relayTo,
    });
    site.handle = () => site.numbers().insertOne({ _id: 'unheard' });
    site.relay.on('unheard', 'stall');
    assert.equal((await site.post('/x')).status, 503);
    await site.db.scoped(() => site.numbers().insertOne({ _id: 1 }));
    assert.deepEqual(await site.stored(), [1]);
  });

  it('answers 503 when every place is taken for longer than acquireTimeout, and stays ready', async () => {
    const site = await start({ options: { maxPoolSize: 1, acquireTimeout: 1000 } });
    const [began, done] = [gate(), gate()];
    const holding = site.db.scoped(() => (began.open(), done));
    await began;
    const { status, headers } = await site.post('/x');
    assert.deepEqual(
      [status, headers['retry-after'], (await site.get('/health/ready')).status],
      [503, '1', 200],
    );
    done.open();
    await holding;
  });

  it("carries a transaction through its primary's step-down", async () => {
    const servers = await Promise.all([launchMongod(), launchMongod()]);
    afterTest(() => Promise.all(servers.map((server) => server.discard())));
    await initiate(servers);
    const url = `mongodb://${servers.map(({ host }) => host).join()}/shop?replicaSet=rs`;
    const { db } = await createApp(withOptions({ url, acquireTimeout: 30_000 })).start();
    const add = (_id) => db.current().collection('numbers').insertOne({ _id });
    await db.scoped({ retries: 5 }, () => add(0));
    let runs = 0;
    await db.scoped({ retries: 10 }, async () => {
      await add(1);
      if (++runs === 1)
        await until(
          () => servers[0].admin({ replSetStepDown: 60, secondaryCatchUpPeriodSecs: 20 }).catch(() => false),
          60_000,
        );
      await add(2);
    });
    assert.ok(runs > 1);
    assert.ok((await servers[1].admin({ hello: 1 })).isWritablePrimary);
    assert.deepEqual(await servers[1].client.db('shop').collection('numbers').distinct('_id'), [0, 1, 2]);
  });

  it('says how to make a replica set of a server that is none', async () => {
    const server = await launchMongod({ replicaSet: false });
    afterTest(() => server.discard());
    for (const query of ['', '?replicaSet=rs0']) {
      const app = createApp(
        withOptions({ url: `mongodb://${server.host}/shop${query}`, acquireTimeout: 2000 }),
      );
      await assert.rejects(app.start(), /--replSet rs0, and run rs\.initiate\(\)/);
    }
  });

  it('starts before its replica set is set up, and is ready once it is', async () => {
    const server = await launchMongod();
    afterTest(() => server.discard());
    const { setup, params } = withOptions({ url: `mongodb://${server.host}/shop`, acquireTimeout: 1000 });
    const site = await serveOne('POST', () => 'done', {
      setup,
      decorators: [transaction],
      params: { ...params, 'health path': '/health' },
    });
    assert.match((await failureOf(() => site.app.db.scoped(() => {}))).cause.message, /rs\.initiate/);
    assert.equal((await site.get('/health/ready')).status, 503);
    await initiate([server]);
    await until(async () => (await site.get('/health/ready')).status === 200, 30_000);
    assert.equal((await site.post('/x')).text, 'done');
  });

  it('answers 503, and names no host, while the server is away', async () => {
    const options = { url: `mongodb://127.0.0.1:${await freePort()}/shop`, acquireTimeout: 200 };
    const site = await serveOne('POST', () => 'done', { ...withOptions(options), decorators: [transaction] });
    const { status, text } = await site.post('/x');
    assert.deepEqual([status, text], [503, 'The database is unavailable.']);
  });

  it('refuses options that it would not use, and quotes no password', async () => {
    for (const [options, message] of [
      [undefined, /needs a URL/],
      ['postgres://ann:s3cret@127.0.0.1/shop', /needs a URL/],
      ['mongodb://ann:s3cret@127.0.0.1/shop?maxPollSize=2', /maxpollsize/i],
      [{ url: 'mongodb://ann:s3cret@127.0.0.1/shop', filename: 'shop.db' }, /filename/],
      ['mongodb://ann:s3cret@/shop', /refused by the driver/],
    ]) {
      const error = await failureOf(() => createApp(withOptions(options)).start());
      assert.match(error.message, message);
      assert.doesNotMatch(error.message, /s3cret/);
    }
  });
});
