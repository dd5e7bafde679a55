import assert from 'node:assert/strict';
import fc from 'fast-check';
import pg from 'pg';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { timeout, transaction } from 'ravel';
import { field, Model } from 'ravel/models';
import { PostgresProvider } from 'ravel/providers/postgres';
import sinon from 'sinon';
import { runStatement } from '../../../dist/lib/data/sql';
import { DISTANT, expire, ignore } from '../../operations/deadlines/fixtures';
import { createApp } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { freshDatabase, needsDatabase } from '../../support/databases';
import { needsPgBouncer, throughPgBouncer } from '../../support/pgbouncer';
import { failureOf, gate, until } from '../../support/wait';
import { fail, idOf, internals, killing, numbers, relayTo } from './fixtures';

const INSERT = 'insert into numbers values ($1) returning n';
const SELECT = 'select n from numbers where n > $1 order by n';
const LOOKUP = 'select n from numbers where n = $1';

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
  const alone = (sql, parameters, prepare = false) =>
    internals(site.app)
      .singleRead('db', (client) => runStatement('postgres', client, { sql, parameters }), prepare)
      .then(({ records }) => records.map(([n]) => ({ n: Number(n) })));
  const idle = (ms) => clock.returns(performance.now() + ms);
  const read = () => alone(SELECT, [0]);
  const lookUp = (n) => alone(LOOKUP, [n], true);
  return Object.assign(site, { pid, put, alone, idle, read, lookUp });
}

describe('BEGIN on PostgreSQL', () => {
  needsDatabase('postgres');

  it('travels with the first statement, and is not sent for a transaction that has none', async () => {
    const site = await warm();
    await site.db.scoped(ignore);
    await site.db.scoped(() => fail()).catch(ignore);
    const result = await site.db.scoped(() => site.put(1));
    assert.deepEqual([result.command, result.rowCount, result.rows], ['INSERT', 1, [{ n: 1 }]]);
    assert.equal(site.relay.sent.length, 2);
    assert.match(site.relay.sent[0], /BEGIN.*insert/s);
  });

  it('goes alone on a connection that has been idle, and with deferBegin off', async () => {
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
    await site.db.scoped(() => site.db.current().query({ name: 'mine', text: SELECT }, [1]));
    assert.match((await query({ name: 'mine', text: INSERT }, [1])).message, /must be unique/);
    await site.db.scoped(() => site.put(1));
    assert.deepEqual(await site.stored(), [1]);
  });

  it("leaves the first statement with the client's type parsers", async () => {
    const types = { getTypeParser: () => (text) => `parsed ${text}` };
    const site = await warm({ options: { types } });
    assert.deepEqual((await site.db.scoped(() => site.put(1))).rows, [{ n: 'parsed 1' }]);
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

describe('a cursor on PostgreSQL', () => {
  needsDatabase('postgres');
  const openAndClose = {
    cursor: (client) => client.query(new Cursor(SELECT, [0])).close(),
    stream: (client) => client.query(new QueryStream(SELECT, [0])).destroy(),
  };

  for (const [name, closeUnread] of Object.entries(openAndClose)) {
    it(`holds nothing up when it is closed unread: first, or behind another statement (${name})`, async () => {
      const site = await warm();
      await site.db.scoped(async () => void (await closeUnread(site.db.current())));
      await site.db.scoped(async () => {
        await closeUnread(site.db.current());
        await site.put(1);
      });
      await site.db.scoped(
        async () => void (await Promise.all([site.put(2), closeUnread(site.db.current())])),
      );
      assert.deepEqual(await site.stored(), [1, 2]);
    });
  }

  it('is read inside the transaction when it comes first', async () => {
    const site = await warm();
    const text = "select current_setting('transaction_read_only') as is";
    const reading = () => site.db.current().query(new QueryStream(text)).toArray();
    assert.deepEqual(await site.db.scoped({ readOnly: true }, reading), [{ is: 'on' }]);
  });
});

describe('a version or a wrapper of pg that a statement cannot share a packet on', () => {
  needsDatabase('postgres');
  const clients = {
    'has no class of statements': class extends pg.Client {
      static Query = undefined;
    },
    'passes on only the text and the values': class extends pg.Client {
      query(query, ...rest) {
        return query.submit
          ? super.query(query.text, query.values, query.callback)
          : super.query(query, ...rest);
      }
    },
  };

  for (const [name, Client] of Object.entries(clients)) {
    it(`gets a BEGIN of its own if it ${name}`, async () => {
      const site = await warm({ options: { Client } });
      await failureOf(() => site.db.scoped(() => site.put(1).then(() => fail())));
      assert.deepEqual(
        site.relay.sent.map((packet) => packet.match(/BEGIN|insert|ROLLBACK/g).join()),
        ['BEGIN', 'insert', 'ROLLBACK'],
      );
      assert.deepEqual(await site.lookUp(1), []);
    });
  }

  it('is not a tracer that passes on a copy, with a comment added', async () => {
    class Client extends pg.Client {
      query(query, ...rest) {
        return super.query(query.text ? { ...query, text: `${query.text} /* traced */` } : query, ...rest);
      }
    }
    const site = await warm({ options: { Client } });
    await failureOf(() => site.db.scoped(() => site.put(1).then(() => fail())));
    assert.match(site.relay.sent[0], /BEGIN.*insert.*traced/s);
    assert.deepEqual(await site.stored(), []);
  });
});

describe("a Model's statement on PostgreSQL, repeated on one connection", () => {
  needsDatabase('postgres');

  async function readings(...setUp) {
    const database = await freshDatabase('postgres');
    await database.query('create table readings (id serial primary key, value real, status text)');
    for (const statement of setUp) await database.query(statement);
    const fields = { value: field.float({ optional: true }), status: field.string({ optional: true }) };
    class Readings extends Model('readings', fields) {}
    const app = await createApp({
      modules: { readings: Readings },
      setup: (each) => database.register(each, 'db', { max: 1 }),
    }).start();
    const ask = async (text) => (await app.db.scoped(() => app.db.current().query(text))).rows;
    return { database, ask, model: app.resolve(Readings) };
  }

  it("follows a change of a column's type", async () => {
    const { database, model } = await readings();
    await model.create({ value: 1 });
    await model.count({ value: 1 });
    await model.count({ value: 1 });
    await database.query('alter table readings alter value type float8');
    await model.create({ value: 1234567.891 });
    assert.deepEqual(await database.query('select max(value) from readings'), [{ max: 1234567.891 }]);
    assert.equal(await model.count({ value: 1234567.891 }), 1);
  });

  it('is planned for its values, however common the earlier ones were', async () => {
    const { ask, model } = await readings(
      "insert into readings (status) select 'done' from generate_series(1, 500)",
    );
    for (let time = 0; time < 12; time++) assert.equal(await model.count({ status: 'done' }), 500);
    assert.deepEqual(await ask('select statement from pg_prepared_statements where generic_plans > 0'), []);
  });

  it('is sent once when a trigger refuses it', async () => {
    const { database, model } = await readings(
      'create sequence calls',
      `create function refuse() returns trigger language plpgsql as $$ begin
        perform nextval('calls');
        if new.status = 'no' then raise insufficient_privilege; end if;
        return new;
      end $$`,
      'create trigger refuse before insert on readings for each row execute function refuse()',
    );
    await model.create({ status: 'yes' });
    await assert.rejects(model.create({ status: 'no' }), { code: '42501' });
    assert.deepEqual(await database.query('select last_value::int from calls'), [{ last_value: 2 }]);
  });
});

describe('a single read on PostgreSQL', () => {
  needsDatabase('postgres');
  const prepared = async (site) =>
    (await site.db.scoped(() => site.db.current().query('select 1 from pg_prepared_statements'))).rowCount;

  it('takes one round trip, and is prepared once if it is a lookup by key', async () => {
    const site = await warm();
    await site.database.query('insert into numbers values (1), (2)');
    assert.deepEqual([await site.lookUp(1), await site.lookUp(2)], [[{ n: 1 }], [{ n: 2 }]]);
    assert.deepEqual(await site.read(), [{ n: 1 }, { n: 2 }]);
    await site.read();
    assert.deepEqual(
      site.relay.sent.map((packet) => /select|BEGIN/.exec(packet)?.[0]),
      ['select', undefined, 'select', 'select'],
    );
  });

  it('has a transaction on a provider that wraps the start of one', async () => {
    class Tenants extends PostgresProvider {
      async getTransactionConnection(...args) {
        const client = await super.getTransactionConnection(...args);
        await client.query("select set_config('app.tenant', $1, true)", ['7']);
        return client;
      }
    }
    const { options } = await freshDatabase('postgres');
    const app = createApp({ setup: (each) => new Tenants(each), params: { 'postgres options': options } });
    const asking = (client) => client.query('select current_setting($1) as is', ['app.tenant']);
    assert.deepEqual((await internals(app).singleRead('postgres', asking)).rows, [{ is: '7' }]);
  });

  it('survives a migration and a DEALLOCATE', async () => {
    const site = await warm();
    await site.lookUp(1);
    await site.database.query('alter table numbers alter n type bigint');
    await site.database.query(`insert into numbers values (${2 ** 40})`);
    for (let time = 0; time < 2; time++) assert.deepEqual(await site.lookUp(2 ** 40), [{ n: 2 ** 40 }]);
    await site.db.scoped(() => site.db.current().query('deallocate all'));
    for (let time = 0; time < 2; time++) assert.deepEqual(await site.lookUp(2 ** 40), [{ n: 2 ** 40 }]);
    assert.equal(await prepared(site), 1);
  });

  it('keeps at most 100 statements prepared, or none', async () => {
    const site = await warm();
    for (let n = 0; n < 120; n++) assert.deepEqual(await site.alone(`select ${n}`, [], true), [{ n }]);
    assert.equal(await prepared(site), 100);
    performance.now.restore();
    const plain = await warm({ options: { preparedStatements: false } });
    await plain.lookUp(1);
    assert.deepEqual([plain.relay.sent.length, await prepared(plain)], [1, 0]);
  });

  it('replaces a dead connection, and is a 503 when the server is silent', async () => {
    const site = await warm({ options: { acquireTimeout: 1500 } });
    site.relay.on('select', 'cut');
    assert.deepEqual(await site.read(), []);
    site.relay.on('select', 'stall');
    await assert.rejects(site.read(), { status: 503 });
    assert.deepEqual(await site.read(), []);
  });

  it('is cancelled on the server at a deadline', async () => {
    const site = await warm({ decorators: [timeout(DISTANT)] });
    const sleepers = () => site.database.query("select 1 from pg_stat_activity where wait_event = 'PgSleep'");
    let context;
    site.handle = (ctx) => ((context = ctx), site.alone('select pg_sleep($1)', [600]));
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

describe('a deadline on a client of pg that cannot send a cancel request', () => {
  needsDatabase('postgres');

  it('closes the connection, and frees its place', async () => {
    class Client extends pg.Client {
      constructor(config) {
        super(config);
        this.once('connect', () => (this.processID = undefined));
      }
    }
    const site = await warm({ options: { Client }, decorators: [timeout(DISTANT), transaction] });
    site.relay.on('insert', 'stall');
    let context;
    site.handle = (ctx) => ((context = ctx), site.put(1));
    const answer = site.post('/x');
    await until(() => site.relay.sent.some((packet) => packet.includes('insert')));
    expire(site.app, context);
    assert.equal((await answer).status, 503);
    await site.assertRecovered();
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
    it(`serves transactions and single reads that share its connections, with ${JSON.stringify(options)}`, async () => {
      const site = await warm({ through: throughPgBouncer, options: { max: 6, ...options } });
      const all = Array.from({ length: 90 }, (_, index) => index + 1);
      const work = async (n) => {
        if (n % 3 === 0) await site.db.scoped(() => site.put(n));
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

  it('names a parameter that it refuses, and the remedy', async () => {
    const { url } = await throughPgBouncer((await freshDatabase('postgres')).options);
    for (const name of ['statement_timeout', 'lock_timeout']) {
      const params = { 'postgres options': { url, [name]: 1000 } };
      const { db } = createApp({ setup: (app) => new PostgresProvider(app), params });
      const message = new RegExp(`${name}. Remove it from 'postgres options', .*ALTER ROLE`);
      await assert.rejects(db.scoped(ignore), { status: 503, message });
    }
  });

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
