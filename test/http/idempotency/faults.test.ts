import assert from 'node:assert/strict';
import { before, timeout, transaction } from 'ravel';
import { testApp } from 'ravel/testing';
import { startProxy } from '../../data/store/tcp-proxy';
import { createApp } from '../../support/app';
import { describeDatabases, sql } from '../../support/databases';
import { internalsOf } from '../../support/internals';
import { startReplica } from '../../support/replica';
import { freePort, gate, until } from '../../support/wait';
import { isReplay, keyed, payments } from './support';

const SERVERS = ['postgres', 'mysql'];
const ONE_CONNECTION = { postgres: { max: 1 }, mysql: { connectionLimit: 1 } };
const PROVIDERS = { sqlite: 'SQLiteProvider', postgres: 'PostgresProvider', mysql: 'MySQLProvider' };

/** Repeats the request, as a client does, until it is no longer refused as under way. */
const retry = (site, key = 'k') =>
  until(async () => {
    const response = await site.post('/pay', keyed(key));
    return response.status !== 409 && response;
  });

/** An app whose first run of the handler waits for `release.open(error?)`. */
async function holdingFirst(kind, settings) {
  const release = gate();
  const answer = async (_, id) => (id === 1 && (await release) ? Promise.reject(await release) : { id });
  const app = await payments(kind, answer, settings);
  const first = app.site.post('/pay', keyed());
  await until(() => app.runs() === 1);
  return { ...app, first, release };
}

describeDatabases('an idempotency key', (kind) => {
  it('gets 409 while the first request runs, even with no connection to spare', async () => {
    const { site, first, release } = await holdingFirst(kind, { pool: ONE_CONNECTION[kind] });
    const { status, headers } = await site.post('/pay', keyed());
    assert.deepEqual([status, headers['retry-after']], [409, '1']);
    release.open();
    await first;
    assert.ok(isReplay(await site.post('/pay', keyed())));
  });

  it('gets 409 on a route with @before too, and is free again after a rollback', async () => {
    const { site, first, release, count } = await holdingFirst(kind, {
      decorators: [before((_, next) => next())],
    });
    assert.equal((await site.post('/pay', keyed())).status, 409);
    release.open(new Error('The card reader broke.'));
    assert.equal((await first).status, 500);
    const again = await site.post('/pay', keyed('k', { json: { amount: 6 } }));
    assert.deepEqual([again.json, isReplay(again), await count()], [{ id: 2 }, false, 1]);
  });

  it('takes effect once in a burst on two replicas, and its replays never refuse each other', async () => {
    const { site, start, count } = await payments(kind);
    const sites = [site, await start()];
    const burst = () =>
      Promise.all(Array.from({ length: 24 }, (_, n) => sites[n % 2].post('/pay', keyed(`k${n % 3}`))));
    assert.deepEqual(
      (await burst()).filter(({ status }) => status !== 201 && status !== 409),
      [],
    );
    assert.deepEqual([(await burst()).every(isReplay), await count()], [true, 3]);
  });

  it('is stored although the client hangs up after the commit', async () => {
    const [abort, done] = [new AbortController(), gate()];
    const { site, count } = await payments(kind, function (ctx, id) {
      void this.db.afterCommit(() => (ctx.req.socket.once('close', done.open), abort.abort(), done));
      return { id };
    });
    await assert.rejects(site.post('/pay', keyed('k', { signal: abort.signal })));
    const again = await retry(site);
    assert.deepEqual([again.json, isReplay(again), await count()], [{ id: 1 }, true, 1]);
  });

  for (const [when, isCommitted] of Object.entries({ before: false, after: true })) {
    it(`is not stuck when its replica is killed ${when} the commit`, async () => {
      const { db, site, count } = await payments(kind);
      const source = `
        new (require('ravel/providers/${kind}').${PROVIDERS[kind]})(app, 'db');
        const die = () => process.kill(process.pid, 'SIGKILL');
        app.routes(Ravel.decorate(class extends Ravel.Routes {
          constructor() { super('/pay'); }
          async pay({ transaction: { db } }) {
            await db[db.exec ? 'exec' : 'query']('insert into payments values (5)');
            ${isCommitted ? 'this.db.afterCommit(die)' : 'die()'};
            return { id: 'first' };
          }
        }, [], { pay: [Ravel.mapping('POST'), Ravel.idempotent] }));`;
      const doomed = await startReplica(source, { params: { 'db options': db.options } });
      await assert.rejects(doomed.post('/pay', keyed()));
      const again = await retry(site);
      assert.deepEqual([again.json, await count()], [{ id: isCommitted ? 'first' : 1 }, 1]);
    });
  }

  it('is stored once when a deadlock reruns the transaction', async () => {
    const deadlock = Object.assign(new Error('deadlock'), { code: '40P01' });
    const answer = (ctx, id) => (
      ctx.append('X-Run', String(id)),
      id === 1 ? Promise.reject(deadlock) : { id }
    );
    const { site, count } = await payments(kind, answer, { decorators: [transaction({ retries: 1 })] });
    assert.deepEqual((await site.post('/pay', keyed())).json, { id: 2 });
    const { json, headers } = await site.post('/pay', keyed());
    assert.deepEqual([json, headers['x-run'], await count()], [{ id: 2 }, '2', 1]);
  });

  it('can be used again once it has expired, and is swept', async () => {
    const { db, site } = await payments(kind);
    const brief = await payments(kind, undefined, { options: { expire: 0.2 } });
    const keys = async (database) => (await database.query('select id from ravel_idempotency_v1')).length;
    await site.post('/pay', keyed());
    await db.query('update ravel_idempotency_v1 set expires_at = expires_at - 86000000');
    assert.ok(isReplay(await site.post('/pay', keyed())));
    await db.query('update ravel_idempotency_v1 set expires_at = expires_at - 400000');
    for (let n = 0; n < 2; n++)
      assert.deepEqual((await site.post('/pay', keyed('k', { json: {} }))).json, { id: 2 });

    await brief.site.post('/pay', keyed());
    const rows = Array.from({ length: 450 }, (_, n) => `('${n}', ${n === 0 ? 9e14 : 1})`);
    await brief.db.query(`insert into ravel_idempotency_v1 (id, expires_at) values ${rows}`);
    await until(async () => (await keys(brief.db)) === 1);
  });

  it("works under testApp's rollback, and leaves no key behind", async () => {
    const release = gate();
    const { db, appParts, runs } = await payments(kind, (_, id) => release.then(() => ({ id })), {
      isStarted: false,
    });
    for (const id of [1, 2]) {
      const t = await testApp(createApp(appParts()), { rollback: true });
      const pay = () => t.fetch('/pay', { method: 'POST', json: {}, headers: { 'idempotency-key': 'k' } });
      const first = pay();
      await until(() => runs() === id);
      if (id === 1) assert.equal((await pay()).status, 409);
      release.open();
      assert.deepEqual([await (await first).json(), await (await pay()).json()], [{ id }, { id }]);
      await t.close();
    }
    assert.deepEqual(await db.query('select amount from payments'), []);
  });

  it('has its table made for migrations, and not by init()', async () => {
    const { appParts } = await payments(kind, undefined, { isStarted: false });
    const { features } = internalsOf(await createApp(appParts()).init());
    const create = async (name) =>
      (await Promise.all(features.all.map((each) => each.createTables?.(name) ?? []))).flat();
    assert.deepEqual(
      [await create('other'), await create('db'), await create()],
      [[], ['ravel_idempotency_v1'], []],
    );
  });
});

describeDatabases(
  'an idempotency key on two replicas',
  (kind) => {
    it('gets 409 from the other replica at once, and holds up no other key', async () => {
      const { start, first, release, count } = await holdingFirst(kind);
      const other = await start();
      assert.equal((await other.post('/pay', keyed())).status, 409);
      assert.equal((await other.post('/pay', keyed('another'))).status, 201);
      release.open(new Error('The card reader broke.'));
      await first;
      assert.deepEqual([(await other.post('/pay', keyed())).json, await count()], [{ id: 3 }, 2]);
    });

    it('starts while its database is down, is not ready, and recovers', async () => {
      const { db, start } = await payments(kind, undefined, {
        isStarted: false,
        params: { 'health path': '/health' },
      });
      const url = new URL(db.options);
      const realPort = Number(url.port);
      const proxy = await startProxy(await freePort());
      url.port = proxy.port;
      const site = await start({ url: url.href });
      assert.equal((await site.get('/health/ready')).status, 503);
      assert.equal((await site.post('/pay', keyed())).status, 503);
      proxy.target = realPort;
      await until(async () => (await site.get('/health/ready')).status === 200);
      assert.equal((await site.post('/pay', keyed())).status, 201);
      assert.ok(isReplay(await site.post('/pay', keyed())));
    });

    it('is free again after a deadline, though the handler never returns', async () => {
      const answer = (ctx, id) => (ctx.get('x-stuck') ? new Promise(() => {}) : { id });
      const { site, start, count } = await payments(kind, answer, { decorators: [timeout(500)] });
      const other = await start();
      for (const [key, replica] of Object.entries({ here: site, there: other })) {
        assert.equal((await site.post('/pay', keyed(key, { headers: { 'x-stuck': '1' } }))).status, 503);
        await until(async () => (await replica.post('/pay', keyed(key))).status === 201);
      }
      assert.equal(await count(), 2);
    });

    it("doesn't run twice for a repeat whose snapshot is older than the first commit", async () => {
      const [reading, release] = [gate(), gate()];
      const read = async (ctx, next) => {
        await sql(ctx.transaction.db, 'select amount from payments');
        if (ctx.get('x-slow')) await (reading.open(), release);
        return next();
      };
      const decorators = [transaction({ isolation: 'repeatable read' }), before(read)];
      const { site, start, runs } = await payments(kind, undefined, { decorators });
      const slow = (await start()).post('/pay', keyed('k', { headers: { 'x-slow': '1' } }));
      await reading;
      await site.post('/pay', keyed());
      release.open();
      const response = await slow;
      assert.deepEqual([response.status === 409 || isReplay(response), runs()], [true, 1]);
    });

    it('takes effect once when the connection is lost and the COMMIT arrives late', async () => {
      const { db, site, start, count } = await payments(kind);
      const url = new URL(db.options);
      const proxy = await startProxy(Number(url.port));
      url.port = proxy.port;
      const [unlucky, held] = [await start({ url: url.href }), gate()];
      proxy.intercept = (chunk, link) => {
        if (!/(?<!auto)commit(?!ted)/i.test(chunk.toString())) return false;
        [proxy.intercept, link.isDetached] = [undefined, true];
        link.client.destroy();
        held.open(() => link.server.write(chunk));
        return true;
      };
      assert.equal((await unlucky.post('/pay', keyed())).status, 500);
      assert.equal((await site.post('/pay', keyed())).status, 409);
      (await held)();
      assert.deepEqual([(await retry(unlucky)).json, await count()], [{ id: 1 }, 1]);
    });
  },
  SERVERS,
);
