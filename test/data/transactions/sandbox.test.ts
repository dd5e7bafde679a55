import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import { describeDatabases, sql } from '../../support/databases';
import { failureOf, gate } from '../../support/wait';
import { fail, FullRecorder, internals, numbers, reasonOf, recorded } from './fixtures';

const ignore = () => {};

describeDatabases("a test's sandbox", (kind) => {
  let site, db, add, leave;
  beforeEach(async () => {
    ({ db, add } = site = await numbers(kind));
    leave = await internals(site.app).sandbox();
  });

  it('lets concurrent requests see what succeeded, follows them up, and keeps nothing', async () => {
    const followed = [];
    site.handle = async (ctx) => {
      const n = Number(ctx.query.n);
      await add(n);
      db.afterCommit(async () => (await site.seen()).includes(n) && followed.push(n));
      await tick();
      if (n % 2) await add(n);
    };
    const responses = await Promise.all([0, 1, 2, 3, 4, 5].map((n) => site.post(`/x?n=${n}`)));
    assert.deepEqual(
      responses.map(({ status }) => status),
      [204, 500, 204, 500, 204, 500],
    );
    assert.deepEqual(await site.seen(), [0, 2, 4]);
    assert.deepEqual(followed.toSorted(), [0, 2, 4]);
    assert.deepEqual(await site.stored(), []);
    await leave();
    await leave();
    assert.deepEqual(await site.seen(), []);
    await site.assertRecovered();
  });

  it("holds savepoints and 'new' transactions too", async () => {
    const inner = kind === 'sqlite' ? 'savepoint' : 'new';
    const part = (propagation, n) => db.scoped({ propagation }, () => add(n).then(() => n % 2 && fail()));
    await db.scoped(async () => {
      await Promise.allSettled([1, 2, 3, 4].map((n) => part(inner, n)));
      await Promise.allSettled([5, 6].map((n) => part('savepoint', n)));
    });
    assert.deepEqual(await site.seen(), [2, 4, 6]);
    await site.app.close();
    assert.deepEqual(await site.stored(), []);
  });

  it('treats a caught SQL error as the database would', async () => {
    const swallowing = db.scoped(() => add(1).then(() => add(1).catch(ignore)));
    await (kind === 'postgres' ? assert.rejects(swallowing, /commit on 'db' failed/) : swallowing);
    assert.deepEqual(await site.seen(), kind === 'postgres' ? [] : [1]);
  });

  it('makes a kept connection throw', async () => {
    const kept = await db.scoped(() => db.current());
    assert.equal(await reasonOf(() => sql(kept, 'select 1')), 'RAVEL_TRANSACTION_ENDED');
  });

  it('fails the transactions that are running or waiting when it ends', async () => {
    const [started, left] = [gate(), gate()];
    const running = failureOf(() => db.scoped(() => add(1).then(() => (started.open(), left))));
    await started;
    const waiting = failureOf(() => db.scoped(() => add(2)));
    await leave().then(left.open);
    await Promise.all([running, waiting]);
    assert.deepEqual(await site.stored(), []);
  });
});

describe("a test's sandbox on other providers", () => {
  it('refuses one with no savepoints', async () => {
    const { app, db } = await recorded();
    await internals(app).sandbox();
    assert.equal(await reasonOf(() => db.scoped(ignore)), 'RAVEL_PROVIDER_UNSUPPORTED');
  });

  it('tries again to open, and is rolled back by close()', async () => {
    const { app, db, a, calls } = await recorded({ a: FullRecorder });
    await internals(app).sandbox();
    a.failing.add('begin');
    await assert.rejects(db.scoped(ignore), /begin failed/);
    a.failing.clear();
    await db.scoped(ignore);
    await app.close();
    assert.deepEqual(calls, ['begin a', 'begin a', 'savepoint a', 'keep a', 'rollback a']);
  });
});
