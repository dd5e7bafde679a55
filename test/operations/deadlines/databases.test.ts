import assert from 'node:assert/strict';
import { timeout, transaction } from 'ravel';
import { describeDatabases, freshDatabase, sql } from '../../support/databases';
import { startReplica } from '../../support/replica';
import { failureOf, gate, until } from '../../support/wait';
import { idOf, killing, numbers, poolOf, relayTo } from '../../data/transactions/fixtures';
import { DISTANT, expire, ignore, never } from './fixtures';

const limited = (kind, more = {}) =>
  numbers(kind, { decorators: [timeout(DISTANT), transaction], options: poolOf(kind, 1), ...more });

/** Sends a request, and makes its deadline pass once the condition holds. */
async function expiring(site, handler, condition) {
  let context;
  site.handle = (ctx) => handler((context = ctx));
  const answer = site.post('/x');
  await until(async () => context && (await condition()));
  expire(site.app, context);
  return { answer, ctx: context };
}

describeDatabases('a deadline', (kind) => {
  it('rolls back, frees the connection, and refuses whatever the handler does later', async () => {
    const site = await limited(kind);
    const [release, finished] = [gate(), gate()];
    let hasWritten, hasFollowedUp;
    const handler = async (ctx) => {
      await site.add(1);
      hasWritten = true;
      await release;
      void site.db.afterCommit(() => (hasFollowedUp = true));
      const late = [
        () => sql(ctx.transaction.db, 'insert into numbers values (2)'),
        () => site.add(3),
        () => site.db.scoped(() => site.add(4)),
        () => site.db.scoped({ propagation: 'new' }, () => site.add(5)),
      ];
      finished.open(Promise.all(late.map(failureOf)));
    };
    const { answer } = await expiring(site, handler, () => hasWritten);
    assert.equal((await answer).status, 503);
    await site.assertRecovered();
    release.open();
    await finished;
    assert.deepEqual([await site.stored(), hasFollowedUp], [[9999], undefined]);
  });

  it('reaches db.scoped() in a route with no transaction, and keeps what committed earlier', async () => {
    const site = await limited(kind, { decorators: [timeout(DISTANT)] });
    const finished = gate();
    let hasWritten;
    const handler = async () => {
      await site.db.scoped(() => site.add(1));
      await site.db
        .scoped(() =>
          site
            .add(2)
            .then(() => (hasWritten = true))
            .then(never),
        )
        .catch(ignore);
      finished.open(failureOf(() => site.db.scoped(() => site.add(3))));
    };
    const { answer } = await expiring(site, handler, () => hasWritten);
    assert.deepEqual([(await answer).status, (await finished).status], [503, 503]);
    assert.deepEqual(await site.seen(), [1]);
  });

  it('sends the success of a committed transaction, and lets its after-commit work finish', async () => {
    const site = await limited(kind);
    const release = gate();
    let isFollowing;
    const handler = async () => {
      await site.add(1);
      site.db.afterCommit(async () => {
        isFollowing = true;
        await release;
        await site.db.scoped(() => site.add(2));
      });
      return { id: 1 };
    };
    const { answer } = await expiring(site, handler, () => isFollowing);
    assert.deepEqual([(await answer).status, (await answer).json], [201, { id: 1 }]);
    release.open();
    await until(async () => (await site.stored()).length === 2);
  });

  it('ends the wait for a connection, with Retry-After', async () => {
    const site = await limited(kind, { decorators: [timeout(50), transaction] });
    const [held, release] = [gate(), gate()];
    const holding = site.db.scoped(() => (held.open(), release));
    await held;
    const { status, headers } = await site.post('/x?n=1');
    release.open();
    await holding;
    assert.deepEqual([status, headers['retry-after'], await site.seen()], [503, '1', []]);
  });

  it('is an option of @transaction and db.scoped()', async () => {
    const site = await limited(kind, { decorators: [transaction({ timeout: 300 })] });
    site.handle = () => site.add(1).then(never);
    assert.equal((await site.post('/x')).status, 503);
    const error = await failureOf(() => site.db.scoped({ timeout: 100 }, () => site.add(2).then(never)));
    assert.match(error.message, /deadline of 100 ms/);
    assert.equal(await site.db.scoped({ timeout: DISTANT }, () => site.add(3).then(() => 'value')), 'value');
    assert.deepEqual(await site.seen(), [3]);
  });

  for (const propagation of ['join', 'savepoint']) {
    it(`of an inner '${propagation}' scope cancels the whole transaction`, async () => {
      const site = await limited(kind);
      const outer = async () => {
        await site.add(1);
        await site.db.scoped({ propagation, timeout: 20 }, never).catch(ignore);
      };
      assert.equal((await failureOf(() => site.db.scoped(outer))).status, 503);
      assert.deepEqual(await site.seen(), []);
    });
  }

  it('is noticed before the commit when synchronous work has held its timer up', async () => {
    const site = await limited(kind);
    const block = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 120);
    const error = await failureOf(() => site.db.scoped({ timeout: 100 }, () => site.add(1).then(block)));
    assert.deepEqual([error.status, await site.seen()], [503, []]);
  });
});

describeDatabases(
  'a deadline on a server',
  (kind) => {
    const SLEEP = kind === 'mysql' ? 'select sleep(600)' : 'select pg_sleep(600)';
    const running = async ({ query }, text) => {
      const list =
        kind === 'mysql'
          ? 'information_schema.processlist where info'
          : "pg_stat_activity where state = 'active' and query";
      return (await query(`select 1 from ${list} = '${text}'`)).length;
    };

    it('cancels a running statement on the server, and sends none that waits behind it', async () => {
      const site = await limited(kind);
      const handler = (ctx) => Promise.all([sql(ctx.transaction.db, SLEEP), site.add(1)]);
      const { answer } = await expiring(site, handler, () => running(site.database, SLEEP));
      assert.equal((await answer).status, 503);
      await until(async () => (await running(site.database, SLEEP)) === 0);
      await site.assertRecovered();
      assert.deepEqual(await site.stored(), [9999]);
    });

    it('drops a connection whose server has gone silent', async () => {
      const site = await limited(kind, { through: relayTo });
      site.relay.on('values (1)', 'stall');
      const { answer } = await expiring(
        site,
        () => site.add(1),
        () => site.relay.sent.join().includes('values (1)'),
      );
      assert.equal((await answer).status, 503);
      await site.assertRecovered();
    });

    it('drops a connection that goes silent at ROLLBACK', async () => {
      const site = await limited(kind, { through: relayTo });
      site.relay.on('ROLLBACK', 'stall');
      const { answer } = await expiring(site, never, () => true);
      assert.equal((await answer).status, 503);
      await site.assertRecovered();
    });

    for (const owner of ['the route', 'db.scoped()']) {
      it(`waits for a COMMIT that ${owner} has sent, and answers with its success`, async () => {
        const decorators = [timeout(DISTANT), ...(owner === 'the route' ? [transaction] : [])];
        const site = await limited(kind, { through: relayTo, decorators });
        site.relay.on('COMMIT', 'hold answer');
        const handler = () => site.db.scoped(() => site.add(1)).then(() => ({ id: 1 }));
        const { answer, ctx } = await expiring(site, handler, () => site.relay.held.length);
        assert.ok(ctx.signal.aborted);
        assert.deepEqual(await site.stored(), [1]);
        site.relay.release();
        assert.deepEqual([(await answer).status, (await answer).json], [201, { id: 1 }]);
      });
    }

    it('says that the outcome is unknown when COMMIT is not answered in 5 more seconds', async () => {
      const site = await limited(kind, { through: relayTo });
      site.relay.on('COMMIT', 'hold answer');
      const { answer } = await expiring(
        site,
        () => site.add(1),
        () => site.relay.held.length,
      );
      const { status, text } = await answer;
      assert.deepEqual([status, /may or may not/.test(text)], [503, true]);
      await site.assertRecovered();
    });

    for (const [fault, stored] of [
      ['cut', []],
      ['lose answer', [1]],
    ]) {
      it(`answers 500 and not 503 when the connection is lost at COMMIT (${fault})`, async () => {
        const site = await limited(kind, { through: relayTo });
        site.relay.on('COMMIT', fault);
        assert.deepEqual([(await site.post('/x?n=1')).status, await site.stored()], [500, stored]);
        await site.assertRecovered();
      });
    }

    it('is not needed to free the place of a connection that the server closed', async () => {
      const site = await limited(kind, { decorators: [transaction] });
      const [id, release] = [gate(), gate()];
      const stuck = failureOf(() =>
        site.db.scoped(() =>
          idOf(kind, site.db.current())
            .then(id.open)
            .then(() => release),
        ),
      );
      await site.database.query(killing(kind, await id));
      await site.assertRecovered();
      release.open();
      await stuck;
    });

    // Only PostgreSQL has a process for each connection.
    if (kind !== 'postgres') return;
    it('answers while the server process is stopped, and keeps nothing when the app is killed', async () => {
      const database = await freshDatabase(kind);
      await database.query('create table numbers (n integer primary key)');
      const source = `
        new (require('ravel/providers/postgres').PostgresProvider)(app, 'db');
        class Numbers extends Ravel.Resource {
          constructor() { super('/numbers'); }
          async post(ctx) {
            const { db } = ctx.transaction;
            await db.query('insert into numbers values (1)');
            if (ctx.query.signal) process.kill(ctx.query.signal === 'SIGSTOP' ? db.processID : process.pid, ctx.query.signal);
            report(db.processID);
            await db.query('select 1');
          }
        }
        app.resource(Ravel.decorate(Numbers, [Ravel.transaction]));`;
      const params = { 'db options': { url: database.options, max: 1 }, 'request timeout': 1500 };
      const replica = await startReplica(source, { params });
      const { status } = await replica.post('/numbers?signal=SIGSTOP');
      process.kill(await until(() => replica.reports[0]), 'SIGCONT');
      assert.equal(status, 503);
      await until(() =>
        replica.post('/numbers?signal=SIGKILL').then(
          () => false,
          () => true,
        ),
      );
      assert.equal((await replica.exited).signal, 'SIGKILL');
      // This would wait for either transaction if it were open, and fail if it had committed.
      await database.query('insert into numbers values (1)');
    });
  },
  ['postgres', 'mysql'],
);
