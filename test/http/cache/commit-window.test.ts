import assert from 'node:assert/strict';
import { cache, decorate, invalidates, mapping, Routes, transaction } from 'ravel';
import { serve } from '../../support/app';
import { freshDatabase, needsDatabase } from '../../support/databases';
import { internalsOf } from '../../support/internals';
import { needsRedis, startRedis } from '../../support/redis';
import { startReplica } from '../../support/replica';
import { gate, until } from '../../support/wait';
import { startProxy } from '../../data/store/tcp-proxy';
import { behindBalancer, cachedApp, describeStores, isHit } from './sites';

const INSERT = 'insert into marks values (1)';
const isCommit = (chunk) => /commit(?!ted)/i.test(chunk.toString());

class Marks extends Routes {
  constructor() {
    super('/');
  }
  async count(ctx) {
    return { marks: (await ctx.transaction.db.query('select n from marks')).rowCount };
  }
  async add(ctx) {
    await ctx.transaction.db.query(INSERT);
  }
  async addInOwnScope() {
    await this.db.scoped(({ transaction }) => transaction.db.query(INSERT));
  }
}
decorate(Marks, [], {
  count: [mapping('GET', 'marks'), cache({ tags: ['marks'] }), transaction],
  add: [mapping('POST', 'marks'), invalidates('marks'), transaction],
  addInOwnScope: [mapping('POST', 'own'), invalidates(() => 'marks')],
});

const WRITER = `
  new (require('ravel/providers/postgres').PostgresProvider)(app, 'db');
  app.routes(Ravel.decorate(class extends Ravel.Routes {
    constructor() { super('/'); }
    async add(ctx) { await ctx.transaction.db.query('${INSERT}'); }
    async own() { await this.db.scoped(({ transaction }) => transaction.db.query('${INSERT}')); }
  }, [Ravel.invalidates('marks')], {
    add: [Ravel.mapping('POST', 'marks'), Ravel.transaction],
    own: [Ravel.mapping('POST', 'own')],
  }));`;

describe('a cached response, when nobody hears of the commit that invalidates it', () => {
  needsRedis();
  needsDatabase('postgres');

  /** A database behind a proxy, and an app that has cached the count of its rows. */
  async function setUp(params) {
    const db = await freshDatabase('postgres');
    await db.query('create table marks (n int)');
    const url = new URL(db.options);
    const proxy = await startProxy(Number(url.port));
    url.port = proxy.port;
    const setup = (app) => db.register(app, 'db', { url: url.href });
    const reader = behindBalancer(await serve({ routes: [Marks], params, setup }));
    await until(async () => isHit(await reader.get('/marks')));
    return { db, proxy, url: url.href, reader };
  }

  /** Fails if a request that is sent over 5 s after the commit gets the old count. */
  async function assertEndsInTime(db, reader) {
    await until(async () => (await db.query('select n from marks')).length === 1);
    const committedBy = performance.now();
    await until(async () => {
      const age = performance.now() - committedBy;
      const { marks } = (await reader.get('/marks')).json;
      assert.ok(marks === 1 || age < 5000, `The old response was served ${age} ms after the commit.`);
      return marks === 1;
    }, 20_000);
  }

  for (const [where, path] of Object.entries({
    "the route's transaction": '/marks',
    'db.scoped()': '/own',
  })) {
    it(`ends within 5 s if the replica is killed as ${where} commits`, async () => {
      const { params } = await startRedis();
      const { db, proxy, url, reader } = await setUp(params);
      const writer = await startReplica(WRITER, { params: { ...params, 'db options': url } });
      proxy.intercept = (chunk, link) => {
        if (!isCommit(chunk)) return;
        [proxy.intercept, link.isDetached] = [undefined, true];
        writer.child.kill('SIGKILL');
      };
      await assert.rejects(writer.post(path));
      await assertEndsInTime(db, reader);
    });
  }

  for (const [store, path] of [
    ['Redis', '/marks'],
    ['the process', '/own'],
  ]) {
    it(`ends within 5 s in ${store} if the COMMIT arrives after its connection was lost`, async () => {
      const { db, proxy, reader } = await setUp(store === 'Redis' ? (await startRedis()).params : {});
      const held = gate();
      proxy.intercept = (chunk, link) => {
        if (!isCommit(chunk)) return false;
        [proxy.intercept, link.isDetached] = [undefined, true];
        link.client.destroy();
        held.open(() => link.server.write(chunk));
        return true;
      };
      assert.equal((await reader.post(path)).status, 500);
      // The old count is stored again, after whatever the writer did about its failure.
      await until(async () => isHit(await reader.get('/marks')));
      (await held)();
      await assertEndsInTime(db, reader);
    });
  }

  it("marks a transaction's tags once, and leaves no mark after a commit or a rollback", async () => {
    const redis = await startRedis();
    const { reader } = await setUp(redis.params);
    const { transactions, responseCache } = internalsOf(reader.app);
    const marks = async () => (await redis.call('get', 'ravel:cache:v1:tag:marks')).split('--').slice(2);
    const write = (beforeCommit) =>
      transactions.db.scoped(async () => {
        for (let n = 0; n < 100; n++) await responseCache.cache.invalidate('marks');
        transactions.beforeCommit(() => transactions.beforeCommit(beforeCommit));
      });

    await assert.rejects(
      write(async () => {
        throw new Error(`${(await marks()).length} mark`);
      }),
      /^Error: 1 mark/,
    );
    assert.deepEqual([await marks(), isHit(await reader.get('/marks'))], [[], true]);
    await write(() => {});
    assert.deepEqual([await marks(), isHit(await reader.get('/marks'))], [[], false]);
  });
});

describeStores(
  'a handler with no @transaction that throws',
  (cachedApp) => {
    it('invalidates its tags only if it has committed something', async () => {
      const db = await freshDatabase('sqlite');
      const { one, two } = await cachedApp(() => 'hi', {
        setup: (app) => db.register(app),
        async write(ctx) {
          if (ctx.query.commit) await this.db.scoped(() => {});
          ctx.throw(400);
        },
      });
      await one.get();
      await two.post();
      assert.equal(isHit(await one.get()), true);
      await two.post('/x?commit=1');
      assert.equal(isHit(await one.get()), false);
    });
  },
  ['in process', 'on Redis'],
);

describe('the cache', () => {
  it('keeps HTTP and HTTPS apart', async () => {
    const { one } = await cachedApp((ctx) => ctx.protocol);
    const seen = [];
    for (const scheme of ['http', 'https', 'http', 'https']) {
      const response = await one.get('/x', { headers: { 'x-forwarded-proto': scheme } });
      seen.push(`${response.text} ${isHit(response)}`);
    }
    assert.deepEqual(seen, ['http false', 'https false', 'http true', 'https true']);
  });

  it('reports one lookup for each request', async () => {
    const [release, lookups] = [gate(), []];
    const { one, runs } = await cachedApp(() => release);
    const channel = internalsOf(one.app).diagnostics.channel('cache lookup');
    channel.subscribe(({ route, isHit }) => lookups.push(`${route} ${isHit}`));
    const both = Promise.all([one.get(), one.get()]);
    await until(() => runs() === 1);
    release.open('hi');
    await both;
    await one.get();
    assert.deepEqual(lookups, ['GET /:name false', 'GET /:name true', 'GET /:name true']);
  });
});
