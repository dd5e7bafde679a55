import assert from 'node:assert/strict';
import { before, DatabaseProvider, invalidates, transaction } from 'ravel';
import { freshDatabase, sql } from '../../support/databases';
import { gate, until } from '../../support/wait';
import { describeStores, isHit, using } from './sites';

const passing = before((_, next) => next());

/** `setup` for a provider whose commit is the function. `opened` counts its transactions. */
function database(commit = () => {}) {
  const setup = (app) => {
    class Provider extends DatabaseProvider {
      getTransactionConnection = async () => ({ number: ++setup.opened });
      exitTransaction = async (_, shouldCommit) => shouldCommit && commit();
    }
    new Provider(app, 'db');
  };
  return Object.assign(setup, { opened: 0 });
}

/** Sends requests to both replicas, and waits until they have all reached the cache. */
function crowd() {
  let arrived = 0;
  return {
    onRead: [before((_, next) => (arrived++, next()))],
    async send({ one, two }, size) {
      const expected = arrived + size;
      const responses = Promise.all(Array.from({ length: size }, (_, n) => (n % 2 ? one : two).get()));
      await until(() => arrived === expected);
      // A node answers in order, so round trips to each one see the crowd through to the lock.
      for (let n = 0; n < 4; n++)
        await Promise.all(
          [one, two].flatMap(({ app }) => ['a', 'b', 'c'].map((key) => app.kvstore.get(key))),
        );
      return { responses };
    },
  };
}

describeStores('concurrent misses', (cachedApp) => {
  it('run the handler once', async () => {
    const [release, { onRead, send }] = [gate(), crowd()];
    const app = await cachedApp((_, run) => release.then(() => ({ run })), { onRead });
    const { responses } = await send(app, 30);
    release.open();
    assert.deepEqual(new Set((await responses).map(({ text }) => text)), new Set(['{"run":1}']));
    assert.deepEqual([app.runs(), (await responses).filter(isHit).length], [1, 29]);
  });

  for (const [outcome, spoil] of Object.entries({
    "can't be stored": (ctx) => ctx.set('Cache-Control', 'private'),
    'is an error': (ctx) => ctx.throw(409),
  })) {
    it(`each run it, all at once, when its result ${outcome}`, async () => {
      const [first, rest, { onRead, send }] = [gate(), gate(), crowd()];
      const app = await cachedApp(
        async (ctx, run) => {
          await (run === 1 ? first : rest);
          spoil(ctx);
          return { run };
        },
        { onRead },
      );
      const { responses } = await send(app, 8);
      first.open();
      await until(() => app.runs() === 8);
      rest.open();
      assert.equal((await responses).filter(isHit).length, 0);
    });
  }

  it('are not left waiting by a commit that fails', async () => {
    const [release, { onRead, send }] = [gate(), crowd()];
    let commits = 0;
    const setup = database(() => assert.notEqual(++commits, 1));
    const app = await cachedApp((_, run) => release.then(() => ({ run })), {
      onRead: [...onRead, transaction],
      setup,
    });
    const { responses } = await send(app, 4);
    release.open();
    assert.deepEqual((await responses).map(({ status }) => status).sort(), [200, 200, 200, 500]);
    assert.ok((await responses).every(({ text }) => text !== '{"run":1}'));
  });
});

describeStores('an invalidation', (cachedApp) => {
  it('drops the entries with its tags on every replica, and no others', async () => {
    const long = 'long'.repeat(100);
    const { one, two } = await cachedApp((_, run) => ({ run }), {
      options: { tags: ['all', (ctx) => [ctx.params.name, `${long}${ctx.params.name}`]] },
      onWrite: [invalidates((ctx) => ctx.query.also ?? [])],
      write(ctx) {
        return this.cache.invalidate(...[ctx.query.direct ?? []].flat());
      },
    });
    const hits = async () => [isHit(await one.get('/a')), isHit(await one.get('/b'))];
    await hits();
    for (const [path, expected] of [
      ['/a', [false, true]],
      ['/a?also=b', [false, false]],
      [`/c?direct=${long}b`, [true, false]],
      ['/c?direct=all', [false, false]],
      ['/c', [true, true]],
    ]) {
      await two.post(path);
      assert.deepEqual([path, await hits()], [path, expected]);
    }
  });

  it('comes after the commit, and not after a rollback', async () => {
    const [committing, release] = [gate(), gate()];
    const { one, two } = await cachedApp(() => 'hi', {
      setup: database(() => (committing.open(), release)),
      onWrite: [transaction],
      async write(ctx) {
        await this.cache.invalidate('x');
        if (ctx.query.fail) ctx.throw(409);
      },
    });
    await one.get();
    await two.post('/x?fail=1');
    const writing = two.post();
    await committing;
    assert.ok(isHit(await one.get()));
    release.open();
    await writing;
    assert.ok(!isHit(await one.get()));
  });

  for (const where of ['the handler', 'a @before', 'outer middleware']) {
    it(`keeps a slow read in ${where} from being stored, or shared with a later one`, async () => {
      let [price, reading, hold] = [1, 0, gate()];
      const release = hold;
      const load = async (ctx, next) => {
        const waiting = ctx.method === 'GET' && hold;
        ctx.state.price = price;
        if (waiting) await (reading++, waiting);
        return next();
      };
      const answer = (ctx) => ({ price: ctx.state.price });
      const { one, two } = await cachedApp(
        where === 'the handler' ? (ctx) => load(ctx, () => answer(ctx)) : answer,
        {
          onRead: where === 'a @before' ? [before(load)] : [],
          setup: where === 'outer middleware' ? using(load) : undefined,
          write: () => void price++,
        },
      );
      const slow = [one.get('/x'), one.get('/x?again')];
      await until(() => reading === 2);
      hold = undefined;
      await two.post();
      assert.equal((await one.get('/x?again')).json.price, 2);
      release.open();
      assert.equal((await slow[0]).json.price, 1);
      await slow[1];
      assert.deepEqual([(await two.get('/x')).json.price, (await two.get('/x?again')).json.price], [2, 2]);
      await until(async () => isHit(await one.get('/x')));
    });
  }
});

describeStores(
  'the cache with transactions',
  (cachedApp) => {
    it('opens none for a hit, unless the route has a @before', async () => {
      for (const [more, expected] of [
        [[], 1],
        [[passing], 2],
      ]) {
        const setup = database();
        const { one, two } = await cachedApp(() => 'hi', { setup, onRead: [transaction, ...more] });
        await one.get();
        assert.deepEqual([isHit(await two.get()), setup.opened], [true, expected]);
      }
    });

    it('stores nothing that was rolled back', async () => {
      const failing = before(async (ctx, next) => (await next(), ctx.throw(409)));
      for (const [more, params] of [
        [[failing], {}],
        [[], { 'always rollback transactions': true }],
      ]) {
        const { one, runs } = await cachedApp(() => 'hi', {
          setup: database(),
          onRead: [transaction, ...more],
          params,
        });
        await one.get();
        await one.get();
        assert.equal(runs(), 2);
      }
    });

    it('stores the attempt that committed, when one is retried', async () => {
      let commits = 0;
      const setup = database(
        () => ++commits === 1 && Promise.reject(Object.assign(new Error('Conflict.'), { code: '40001' })),
      );
      const { one, two } = await cachedApp((_, run) => ({ run }), {
        setup,
        onRead: [transaction({ retries: 1 }), passing],
      });
      assert.deepEqual([(await one.get()).json.run, (await two.get()).json.run], [2, 2]);
    });

    it("serves a crowd that queues for SQLite's one connection", async () => {
      const { register } = await freshDatabase('sqlite');
      const read = (ctx) => sql(ctx.transaction.db, 'select 1 as one');
      const { one, runs } = await cachedApp(read, { setup: register, onRead: [transaction, passing] });
      const responses = await Promise.all(Array.from({ length: 12 }, () => one.get()));
      assert.deepEqual([new Set(responses.map(({ text }) => text)), runs()], [new Set(['[{"one":1}]']), 1]);
    });

    it('stops waiting, inside a transaction, for a handler that hangs', async () => {
      const release = gate();
      const read = (_, run) => (run === 1 ? release : 'second');
      const { one, two, runs } = await cachedApp(read, { setup: database(), onRead: [transaction, passing] });
      const hanging = one.get();
      await until(runs);
      assert.equal((await two.get()).text, 'second');
      release.open('first');
      await hanging;
    });
  },
  ['in process', 'on Redis'],
);
