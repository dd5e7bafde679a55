import assert from 'node:assert/strict';
import fc from 'fast-check';
import pg from 'pg';
import { timeout, transaction } from 'ravel';
import { PostgresProvider } from 'ravel/providers/postgres';
import sinon from 'sinon';
import { postgresQuery, runStatement } from '../../../dist/lib/data/sql';
import { isFailedCommit } from '../../../dist/lib/data/transactions';
import { DISTANT, expire, ignore } from '../../operations/deadlines/fixtures';
import { createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { needsDatabase } from '../../support/databases';
import { needsPgBouncer, throughPgBouncer } from '../../support/pgbouncer';
import { failureOf, gate, until } from '../../support/wait';
import { fail, idOf, internals, killing, numbers, relayTo } from './fixtures';

const INSERT = 'insert into numbers values ($1) returning n';
const SELECT = 'select n from numbers where n > $1 order by n';

/** Early versions of pg 8 send a statement's Sync in a packet of its own, once the statement has been answered. */
const itCountsPackets = /^8\.[0-4]\./.test(require('pg/package.json').version) ? it.skip : it;

/** A site whose pool has one connection, which has just been used. The clock that judges idleness stands still. */
async function warm({ options = {}, ...parts } = {}) {
  const site = await numbers('postgres', { through: relayTo, options: { max: 1, ...options }, ...parts });
  const now = performance.now();
  const clock = sinon.stub(performance, 'now').returns(now);
  afterTest(() => clock.restore());
  const pid = await site.db.scoped(() => idOf('postgres', site.db.current()));
  site.relay.sent?.splice(0);
  const put = (n) => site.db.current().query(INSERT, [n]);
  site.handle = async (ctx) => void (await put(ctx.query.n));
  const alone = (readOnly, sql, parameters) =>
    internals(site.app)
      .runAlone('db', readOnly, postgresQuery({ sql, parameters }))
      ?.then(({ rows }) => rows.map(([n]) => ({ n: Number(n) })));
  const idle = (ms) => clock.returns(performance.now() + ms);
  const read = () => alone(true, SELECT, [0]);
  return Object.assign(site, { pid, put, alone, idle, read, write: (n) => alone(false, INSERT, [n]) });
}

describe('BEGIN on PostgreSQL', () => {
  needsDatabase('postgres');

  itCountsPackets(
    'travels with the first statement, and is not sent for a transaction that has none',
    async () => {
      const site = await warm();
      await site.db.scoped(ignore);
      await site.db.scoped(() => fail()).catch(ignore);
      const result = await site.db.scoped(() => site.put(1));
      assert.deepEqual([result.command, result.rowCount, result.rows], ['INSERT', 1, [{ n: 1 }]]);
      assert.equal(site.relay.sent.length, 2);
      assert.match(site.relay.sent[0], /BEGIN.*insert/s);
    },
  );

  itCountsPackets('goes alone on a connection that has been idle, and with deferBegin off', async () => {
    for (const options of [{}, { deferBegin: false }]) {
      const site = await warm({ options });
      if (options.deferBegin !== false) site.idle(1001);
      await site.db.scoped(() => site.put(1));
      assert.equal(site.relay.sent.length, 3);
      performance.now.restore();
    }
  });

  it('covers a first statement in each style of pg, with its options', async () => {
    const site = await warm();
    const viaCallback = (client, ...args) =>
      new Promise((resolve) => client.query(...args, (_, got) => resolve(got)));
    const config = { text: INSERT, values: [1] };
    const styles = [
      (client) => client.query(INSERT, [1]),
      (client) => client.query('insert into numbers values (1)'),
      (client) => client.query(config),
      (client) => client.query(config),
      (client) => client.query({ name: 'mine', text: INSERT }, [1]),
      (client) => viaCallback(client, INSERT, [1]),
      (client) => new Promise((resolve) => client.query(new pg.Query(INSERT, [1])).on('end', resolve)),
      () => site.db.scoped({ propagation: 'savepoint' }, () => site.put(1)),
      (client) =>
        Promise.all([client.query(INSERT, [1]), client.query(SELECT, [0])]).then(([first]) => first),
    ];
    for (const style of styles) {
      const work = async () => fail(String((await style(site.db.current())).rowCount));
      assert.equal((await failureOf(() => site.db.scoped(work))).message, '1');
      assert.deepEqual(await site.stored(), []);
    }
    assert.equal(
      (await failureOf(() => site.db.scoped({ readOnly: true }, () => site.put(1)))).code,
      '25006',
    );
    const asking = () =>
      site.db.current().query('select current_setting($1) as is', ['transaction_isolation']);
    assert.deepEqual((await site.db.scoped({ isolation: 'serializable' }, asking)).rows, [
      { is: 'serializable' },
    ]);
  });

  it("passes on the first statement's own errors, and keeps the connection in step", async () => {
    const site = await warm();
    const query = (...args) => failureOf(() => site.db.scoped(() => site.db.current().query(...args)));
    for (let time = 0; time < 2; time++)
      assert.equal((await query({ name: 'bad', text: 'selec $1' }, [1])).code, '42601');
    assert.equal((await query(INSERT, [{ toPostgres: () => fail('no value') }])).message, 'no value');
    await site.db.scoped(() => site.put(1));
    assert.deepEqual(await site.stored(), [1]);
  });

  for (const fault of ['cut', 'lose answer']) {
    it(`moves to another connection if its own is lost first (${fault}), and applies each write once`, async () => {
      const site = await warm();
      site.relay.on('BEGIN', fault);
      await site.db.scoped(() => Promise.all([site.put(1), site.put(2)]).then(() => site.put(3)));
      site.relay.on('BEGIN', fault);
      await site.db.scoped(() => site.put(4).then(() => fail())).catch(ignore);
      assert.deepEqual(await site.stored(), [1, 2, 3]);
      await site.assertRecovered();
    });
  }

  it('frees the place of a connection that is killed before the first statement, and carries on', async () => {
    const site = await warm();
    const [started, release] = [gate(), gate()];
    const waiting = site.db.scoped(() => (started.open(), release.then(() => site.put(2))));
    await started;
    await site.database.query(killing('postgres', site.pid));
    await site.db.scoped(() => site.put(1));
    release.open();
    await waiting;
    assert.deepEqual(await site.stored(), [1, 2]);
  });

  it('is a 503 when the server is silent, and no commit when the handler catches that', async () => {
    const site = await warm({ options: { acquireTimeout: 700 } });
    site.relay.on('BEGIN', 'stall');
    let caught;
    site.handle = () => site.put(1).catch((error) => void (caught = error));
    assert.deepEqual([(await site.post('/x')).status, caught.status, await site.stored()], [500, 503, []]);
    await site.assertRecovered();
  });

  it('does not put acquireTimeout on the statement that it travels with', async () => {
    const site = await warm({ options: { acquireTimeout: 700 } });
    const { rowCount } = await site.db.scoped(() => site.db.current().query('select pg_sleep($1)', [0.9]));
    assert.equal(rowCount, 1);
  });

  it('is cut off by a deadline while it is unanswered, and is not sent again', async () => {
    const site = await warm({ decorators: [timeout(DISTANT), transaction] });
    site.relay.on('BEGIN', 'hold answer');
    let context;
    site.handle = (ctx) => ((context = ctx), site.put(1));
    const answer = site.post('/x');
    await until(() => site.relay.held.length);
    expire(site.app, context);
    assert.equal((await answer).status, 503);
    await site.assertRecovered();
    assert.deepEqual(await site.stored(), [9999]);
  });
});

describe('a lone statement on PostgreSQL', () => {
  needsDatabase('postgres');
  const prepared = async (site) =>
    (await site.db.scoped(() => site.db.current().query('select 1 from pg_prepared_statements'))).rowCount;

  itCountsPackets('takes one round trip, and is prepared once', async () => {
    const site = await warm();
    assert.deepEqual([await site.write(1), await site.write(2)], [[{ n: 1 }], [{ n: 2 }]]);
    assert.deepEqual(await site.read(), [{ n: 1 }, { n: 2 }]);
    assert.deepEqual(
      site.relay.sent.map((packet) => /insert|select|BEGIN/.exec(packet)?.[0]),
      ['insert', undefined, 'select'],
    );
    assert.deepEqual(await site.stored(), [1, 2]);
  });

  it('is declined wherever a transaction is needed', async () => {
    const site = await warm({ decorators: [timeout(DISTANT)] });
    assert.deepEqual(await site.db.scoped(() => [site.read(), site.write(1)]), [undefined, undefined]);
    site.handle = async () => [await site.read(), site.write(1) ?? 'declined'];
    assert.deepEqual((await site.post('/x')).json, [[], 'declined']);
    site.app.set('always rollback transactions', true);
    assert.equal(site.write(1), undefined);
    const undo = await internals(site.app).sandbox();
    assert.equal(site.read(), undefined);
    await undo();

    class Tenants extends PostgresProvider {
      getTransactionConnection(...args) {
        return super.getTransactionConnection(...args);
      }
    }
    const app = createApp({ setup: (each) => new Tenants(each) });
    assert.equal(internals(app).runAlone('postgres', true, {}), undefined);
  });

  it('survives a migration and a DEALLOCATE', async () => {
    const site = await warm();
    await Promise.all([site.write(1), site.read()]);
    await site.database.query('alter table numbers alter n type float8');
    assert.deepEqual(await site.write(2.5), [{ n: 2.5 }]);
    assert.deepEqual(await site.read(), [{ n: 1 }, { n: 2.5 }]);
    await site.db.scoped(() => site.db.current().query('deallocate all'));
    assert.equal((await site.read()).length, 2);
  });

  itCountsPackets('keeps at most 100 statements prepared, or none', async () => {
    const site = await warm();
    for (let n = 0; n < 120; n++) await site.alone(true, `select ${n}`, []);
    await site.alone(true, 'select 119', []);
    assert.equal(await prepared(site), 100);
    performance.now.restore();
    const plain = await warm({ options: { preparedStatements: false } });
    await plain.read();
    assert.deepEqual([plain.relay.sent.length, await prepared(plain)], [1, 0]);
  });

  itCountsPackets(
    'tells a write that was refused from one whose outcome is unknown, and repeats neither',
    async () => {
      const site = await warm();
      await site.write(1);
      const refusal = await failureOf(() => site.write(1));
      assert.deepEqual([refusal.code, isFailedCommit(refusal)], ['23505', false]);
      await site.seen();
      site.relay.on('ravel', 'lose answer');
      const lost = await failureOf(() => site.write(2));
      assert.deepEqual([lost.code, isFailedCommit(lost)], [undefined, true]);
      await until(async () => (await site.stored()).length === 2);
      await site.assertRecovered();
    },
  );

  it('replaces a dead connection for a read, and for a write after the connection has been idle', async () => {
    const site = await warm();
    site.relay.on('select', 'cut');
    assert.deepEqual(await site.read(), []);
    site.idle(1001);
    site.relay.on('', 'cut');
    await site.write(1);
    assert.deepEqual(await site.stored(), [1]);
  });

  it('is cancelled on the server at a deadline', async () => {
    const site = await warm({ decorators: [timeout(DISTANT)] });
    const sleepers = () => site.database.query("select 1 from pg_stat_activity where wait_event = 'PgSleep'");
    let context;
    site.handle = (ctx) => ((context = ctx), site.alone(true, 'select pg_sleep($1)', [600]));
    const answer = site.post('/x');
    await until(async () => (await sleepers()).length === 1);
    expire(site.app, context);
    assert.equal((await answer).status, 503);
    await until(async () => (await sleepers()).length === 0);
    assert.deepEqual(await site.read(), []);
  });
});

describe("The Models' statements on PostgreSQL", () => {
  needsDatabase('postgres');

  it('send and return any value as pg itself does', async () => {
    const site = await warm();
    const text = fc.oneof(
      fc.string({ unit: 'binary' }).filter((each) => !each.includes('\0')),
      fc.constantFrom('', 'NULL', '"', '\\', '{a,b}', '\ud800'),
    );
    const scalar = fc.oneof(text, fc.double(), fc.integer(), fc.boolean(), fc.constant(null));
    const sql = 'select $1::text, $2::text[], $3::text from generate_series(1, 2)';
    const property = fc.asyncProperty(scalar, fc.array(scalar), scalar, (...parameters) =>
      site.db.scoped(async () => {
        const client = site.db.current();
        const { records, changed } = await runStatement('postgres', client, { sql, parameters });
        const types = { getTypeParser: () => String };
        const { rows } = await client.query({ text: sql, values: parameters, rowMode: 'array', types });
        assert.deepEqual([records, changed], [rows, 2]);
      }),
    );
    await fc.assert(property, { seed: 20, numRuns: 100 });
  });
});

describe('A busy PostgreSQL pool', () => {
  needsDatabase('postgres');
  const serversOf = async (site) =>
    new Set(
      await Promise.all([1, 2, 3, 4].map(() => site.db.scoped(() => idOf('postgres', site.db.current())))),
    );

  it('passes a connection from each transaction to the next, and can then close', async () => {
    const site = await warm();
    assert.deepEqual(await serversOf(site), new Set([site.pid]));
    await site.app.close();
    const others =
      'select 1 from pg_stat_activity where datname = current_database() and pid <> pg_backend_pid()';
    await until(async () => (await site.database.query(others)).length === 0);
  });

  it("still keeps to pg's maxUses", async () => {
    assert.ok((await serversOf(await warm({ options: { maxUses: 2 } }))).size > 1);
  });
});

describe('PostgreSQL behind PgBouncer in transaction mode', () => {
  needsDatabase('postgres');
  needsPgBouncer();

  for (const options of [{}, { deferBegin: true }]) {
    it(`serves transactions and lone statements that share its connections, with ${JSON.stringify(options)}`, async () => {
      const site = await warm({ through: throughPgBouncer, options: { max: 6, ...options } });
      const all = Array.from({ length: 90 }, (_, index) => index + 1);
      const work = async (n) => {
        if (n % 3 === 0) await site.write(n);
        else
          await site.db
            .scoped(() => site.put(n).then(() => n % 3 === 2 && fail('undo')))
            .catch((error) => assert.equal(error.message, 'undo'));
        assert.equal(
          (await site.read()).some((row) => row.n === n),
          n % 3 !== 2,
        );
      };
      await Promise.all(all.map(work));
      assert.deepEqual(
        await site.stored(),
        all.filter((n) => n % 3 !== 2),
      );
    });
  }

  it('has a statement cancelled at its deadline', async () => {
    const site = await warm({ through: throughPgBouncer, decorators: [timeout(DISTANT), transaction] });
    const sleepers = () => site.database.query("select 1 from pg_stat_activity where wait_event = 'PgSleep'");
    let context;
    site.handle = (ctx) => (context = ctx).transaction.db.query('select pg_sleep($1)', [600]);
    const answer = site.post('/x');
    await until(async () => (await sleepers()).length === 1);
    expire(site.app, context);
    assert.equal((await answer).status, 503);
    await until(async () => (await sleepers()).length === 0);
  });
});
