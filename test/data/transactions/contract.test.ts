import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import fc from 'fast-check';
import { DATABASES, describeDatabases, sql } from '../../support/databases';
import { failureOf, gate } from '../../support/wait';
import { fail, internals, numbers, reasonOf } from './fixtures';

const SAVEPOINT = { propagation: 'savepoint' };
const ignore = () => {};

describeDatabases('every built-in provider', contract, [...DATABASES, 'mongo']);

function contract(kind) {
  // MongoDB has no savepoints, no read-only transactions, and one isolation level.
  const itOnSql = kind === 'mongo' ? ignore : it;
  let site, db, add;
  const addAndFail = (n) => add(n).then(() => fail());
  beforeEach(async () => ({ db, add } = site = await numbers(kind)));

  it('stores just what concurrent requests were told it stored', async () => {
    site.handle = async (ctx) => {
      await add(ctx.query.n);
      await tick();
      if (ctx.query.n % 3 === 0) ctx.throw(409);
    };
    const all = Array.from({ length: 30 }, (_, n) => n);
    const statuses = await Promise.all(all.map(async (n) => (await site.post(`/x?n=${n}`)).status));
    assert.deepEqual(
      statuses,
      all.map((n) => (n % 3 ? 204 : 409)),
    );
    assert.deepEqual(
      await site.stored(),
      all.filter((n) => n % 3),
    );
    await site.assertRecovered();
  });

  it("hands out the driver's own kind of connection, and answers its probe", async () => {
    const Class = {
      sqlite: () => require('better-sqlite3'),
      postgres: () => require('pg').Client,
      mysql: () => require('mysql2/promise').PromiseConnection,
      mongo: () => require('mongodb').Db,
    }[kind]();
    assert.ok(await db.scoped((ctx) => ctx.transaction.db instanceof Class));
    assert.equal(site.app.databaseProviders()[0].dialect, kind === 'mongo' ? undefined : kind);
    await internals(site.app).probes()[0].check();
  });

  it('has committed by the time after-commit work runs', async () => {
    let visible;
    await db.scoped(async () => {
      await db.scoped(() => add(1).then(() => db.afterCommit(async () => (visible = await site.stored()))));
      assert.deepEqual([visible, await site.stored()], [undefined, []]);
    });
    assert.deepEqual(visible, [1]);
  });

  it('can only roll back once a joined scope has thrown', async () => {
    site.handle = () => add(1).then(() => db.scoped(() => addAndFail(2)).catch(() => 'caught'));
    assert.equal((await site.post('/x')).status, 500);
    assert.deepEqual(await site.stored(), []);
  });

  itOnSql('undoes a savepoint alone, after an SQL error or a caught failure inside it', async () => {
    await db.scoped(async () => {
      await add(1);
      await assert.rejects(db.scoped(SAVEPOINT, () => add(2).then(() => add(1))));
      const swallowing = () => db.scoped(() => addAndFail(3)).catch(ignore);
      assert.equal(await reasonOf(() => db.scoped(SAVEPOINT, swallowing)), 'RAVEL_ROLLBACK_ONLY');
      await add(4);
    });
    assert.deepEqual(await site.stored(), [1, 4]);
  });

  itOnSql(
    'keeps exactly what a model says it should, for any tree of nested and parallel scopes',
    async () => {
      const { tree } = fc.letrec((tie) => ({
        tree: fc.record({
          isSavepoint: fc.boolean(),
          throws: fc.integer({ min: 0, max: 4 }).map((n) => n === 0),
          isParallel: fc.boolean(),
          children: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie('tree'), { maxLength: 3 })),
        }),
      }));
      const property = fc.asyncProperty(tree, async (root) => {
        await db.scoped(() => sql(db.current(), 'delete from numbers'));
        const followed = [];
        let count = 0;
        const numbered = (node) => ({ ...node, n: ++count, children: node.children.map(numbered) });
        const run = (node) =>
          db
            .scoped(node.isSavepoint ? SAVEPOINT : {}, async () => {
              await add(node.n);
              db.afterCommit(() => followed.push(node.n));
              if (node.isParallel) await Promise.all(node.children.map(run));
              else for (const child of node.children) await run(child);
              if (node.throws) fail();
            })
            .catch(ignore);
        const fails = (node) =>
          node.throws || node.children.some((child) => !child.isSavepoint && fails(child));
        const kept = (node) => (fails(node) ? [] : [node.n, ...node.children.flatMap(kept)]);

        const plan = numbered(root);
        await run(plan);
        assert.deepEqual(await site.seen(), kept(plan));
        assert.deepEqual(
          followed.toSorted((a, b) => a - b),
          kept(plan),
        );
      });
      await fc.assert(property, { seed: 8, numRuns: 120 });
    },
  );

  itOnSql("refuses to commit if a savepoint may have undone its caller's write", async () => {
    const [started, written] = [gate(), gate()];
    const racing = async () => {
      const part = db.scoped(SAVEPOINT, () => (started.open(), written.then(fail))).catch(ignore);
      await started.then(() => add(1)).then(written.open);
      await part;
    };
    assert.equal(await reasonOf(() => db.scoped(racing)), 'RAVEL_ROLLBACK_ONLY');
  });

  it(kind === 'sqlite' ? "refuses 'new' inside another" : "commits 'new' on its own", async () => {
    const followed = [];
    const apart = () =>
      db.scoped({ propagation: 'new' }, () => add(2).then(() => db.afterCommit(() => followed.push(2))));
    const error = await failureOf(() => db.scoped(() => add(1).then(apart).then(fail)));
    assert.equal(error.reason, kind === 'sqlite' ? 'RAVEL_PROVIDER_UNSUPPORTED' : undefined);
    if (kind === 'sqlite') await apart();
    assert.deepEqual([await site.stored(), followed], [[2], [2]]);
  });

  itOnSql('refuses writes when read-only, for that transaction alone', async () => {
    await assert.rejects(
      db.scoped({ readOnly: true }, () => add(1)),
      /read.?only/i,
    );
    await db.scoped({ readOnly: true }, () => sql(db.current(), 'select n from numbers'));
    await site.assertRecovered();
  });

  itOnSql('sets the isolation level', async () => {
    const count = async () => (await sql(db.current(), 'select n from numbers')).length;
    const grows = (isolation, n) =>
      db.scoped({ isolation, readOnly: true }, async () => {
        const before = await count();
        await site.database.query(`insert into numbers values (${n})`);
        return (await count()) > before;
      });
    assert.equal(await grows('repeatable read', 1), false);
    assert.equal(await grows('read committed', 2), kind !== 'sqlite');
    const [provider] = site.app.databaseProviders();
    await assert.rejects(
      provider.getTransactionConnection({ isolation: 'serializable; select 1' }),
      TypeError,
    );
  });

  it('makes a kept connection throw, even while another transaction has it', async () => {
    const kept = await db.scoped((ctx) => ctx.transaction.db);
    await db.scoped(async () => {
      assert.equal(await reasonOf(() => site.insert(kept, 1)), 'RAVEL_TRANSACTION_ENDED');
      assert.throws(() => kept.on?.('x', ignore) ?? kept.exec?.('') ?? kept.admin(), {
        reason: 'RAVEL_TRANSACTION_ENDED',
      });
    });
    const [provider] = site.app.databaseProviders();
    assert.equal(await reasonOf(() => provider.exitTransaction(kept, true)), 'RAVEL_TRANSACTION_ENDED');
    assert.deepEqual(await site.stored(), []);
  });

  it('treats work that outlives its request as outside any transaction', async () => {
    const answered = gate();
    const followed = [];
    let late;
    site.handle = () => {
      late = answered.then(async () => {
        assert.match((await failureOf(() => db.current())).message, /has ended/);
        db.afterCommit(() => followed.push('at once'));
        await db.scoped(() => add(1));
      });
      fail();
    };
    await site.post('/x').then(answered.open);
    await late;
    assert.deepEqual([await site.stored(), followed], [[1], ['at once']]);
  });

  it('does not let a scope finish alone after its first half was rolled back', async () => {
    const [halfway, rolledBack] = [gate(), gate()];
    const followed = [];
    let transfer;
    await db
      .scoped(async () => {
        transfer = db.scoped(async () => {
          await add(1).then(halfway.open);
          await rolledBack;
          db.afterCommit(() => followed.push('late'));
          await db.scoped(() => add(2));
        });
        await Promise.all([transfer, halfway.then(fail)]);
      })
      .catch(rolledBack.open);
    assert.equal(await reasonOf(() => transfer), 'RAVEL_TRANSACTION_ENDED');
    assert.deepEqual([await site.stored(), followed], [[], []]);
  });

  it('cuts off a transaction that is still open when the app has closed', async () => {
    const [started, closed] = [gate(), gate()];
    const outcome = failureOf(() => db.scoped(() => add(1).then(() => (started.open(), closed))));
    await started;
    await site.app.set('shutdown timeout', 0).close().then(closed.open);
    assert.match((await outcome).message, /commit on 'db' failed/);
    assert.deepEqual(await site.stored(), []);
  });
}
