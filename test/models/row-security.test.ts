import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { drizzle } from 'drizzle-orm/node-postgres';
import { integer, pgTable } from 'drizzle-orm/pg-core';
import Cursor from 'pg-cursor';
import QueryStream from 'pg-query-stream';
import { attach, belongsTo, field, manyToMany } from 'ravel/models';
import { PostgresProvider } from 'ravel/providers/postgres';
import { acrossTenants, withTenant } from 'ravel/tenancy';
import sinon from 'sinon';
import { captureLogs } from '../support/app';
import { afterTest } from '../support/cleanup';
import { freshDatabase, needsDatabase } from '../support/databases';
import { needsPgBouncer, throughPgBouncer } from '../support/pgbouncer';
import { failureOf } from '../support/wait';
import { releases, running, table } from './releases';
import { appOn, codeOf, start } from './support';

const ON = { 'row security': true };
const ALL = 'select id from tickets order by id';
const DESK = {
  ...table('tags', { org: field.int(), name: field.string({ unique: 'global' }) }, { tenant: 'org' }),
  ...table(
    'tickets',
    { org: field.int(), subject: field.string({ unique: true }), tagId: field.int({ optional: true }) },
    {
      tenant: 'org',
      relations: {
        tag: belongsTo('tags', 'tagId'),
        tags: manyToMany('tags', { through: 'taggings', from: 'ticketId', to: 'tagId' }),
      },
    },
  ),
};

const idsOf = ({ rows }) => rows.map(({ id }) => id);

/** A new database, which apps reach as an ordinary role. `query` is still the superuser's. */
async function asOrdinaryRole({ route = async (url) => url, options = {} } = {}) {
  const database = await freshDatabase('postgres');
  const role = `role_${randomBytes(6).toString('hex')}`;
  await database.query(`create role ${role} login; grant all on schema public to ${role}`);
  const url = await route(Object.assign(new URL(database.options), { username: role }).href);
  function register(app) {
    new PostgresProvider(app, 'db');
    app.set('db options', { url, ...options });
  }
  return { ...database, role, register };
}

/** Tenants 1 and 2 each have the tag, the ticket and the pair of their own number. */
async function desk(where = undefined) {
  const site = await start(await asOrdinaryRole(where), { modules: DESK, params: ON });
  for (const org of [1, 2]) {
    await withTenant(org, async () => {
      await site.tags.create({ name: `tag ${org}` });
      await site.tickets.create({ subject: 'same', tagId: org, tags: attach([org]) });
    });
  }
  const scoped = (work) => site.app.db.scoped((ctx) => work(ctx.transaction.db));
  return { ...site, scoped, ids: async (text = ALL) => idsOf(await scoped((db) => db.query(text))) };
}

/** Forwards to the database while `isUp`, and counts the times that a client speaks after an answer. */
async function relayTo(direct, relay) {
  const url = new URL(direct);
  const { port } = url;
  const server = net.createServer((client) => {
    if (!relay.isUp) return void client.destroy();
    const upstream = net.connect(Number(port), '127.0.0.1').setNoDelay();
    let isAnswered = true;
    client.setNoDelay().on('data', () => {
      if (isAnswered) relay.trips++;
      isAnswered = false;
    });
    upstream.on('data', () => (isAnswered = true));
    client.on('error', () => upstream.destroy()).pipe(upstream);
    upstream.on('error', () => client.destroy()).pipe(client);
  });
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  afterTest(() => void server.close());
  return Object.assign(url, { port: server.address().port }).href;
}

const WAYS = {
  text: (db) => db.query(ALL).then(idsOf),
  values: (db) => db.query('select id from tickets where id > $1 order by id', [0]).then(idsOf),
  callback: (db) => new Promise((resolve) => db.query(ALL, (_, result) => resolve(idsOf(result)))),
  'callback in the config': (db) =>
    new Promise((resolve) => db.query({ text: ALL, callback: (_, result) => resolve(idsOf(result)) })),
  'from a callback': (db) =>
    new Promise((resolve) => db.query('select $1::int', [1], () => resolve(db.query(ALL).then(idsOf)))),
  'several statements': async (db) => {
    const results = await db.query(`select 1; ${ALL}`);
    assert.equal(results.length, 2);
    return idsOf(results[1]);
  },
  cursor: async (db) => {
    const cursor = db.query(new Cursor(ALL));
    const rows = [...(await cursor.read(1)), ...(await cursor.read(5))];
    await cursor.close();
    return idsOf({ rows });
  },
  stream: async (db) => idsOf({ rows: await db.query(new QueryStream(ALL)).toArray() }),
  drizzle: async (db) => {
    const tickets = pgTable('tickets', { id: integer() });
    return idsOf({ rows: await drizzle(db).select().from(tickets).orderBy(tickets.id) });
  },
};

async function assertEveryWayHolds({ scoped }, ways = WAYS) {
  const expected = [[1], [2], [], [1, 2], [1]];
  for (const [name, read] of Object.entries(ways)) {
    const readers = (db) => [
      () => withTenant(1, () => read(db)),
      () => withTenant(2, () => read(db)),
      () => read(db),
      () => acrossTenants(() => read(db)),
      () => withTenant('1', () => read(db)),
    ];
    const atOnce = await scoped((db) => Promise.all(readers(db).map((each) => each())));
    assert.deepEqual(atOnce, expected, name);
  }
}

describe('row security', function () {
  needsDatabase('postgres');
  this.timeout(30_000);

  it('holds for every way of sending SQL, with several tenants on one connection', async () => {
    const named = (db) => db.query({ name: 'all', text: ALL }).then(idsOf);
    await assertEveryWayHolds(await desk(), { ...WAYS, named });
  });

  it("refuses writes to other tenants' rows and pairs", async () => {
    const { ids, scoped } = await desk();
    const pairs = 'select "ticketId" as id from taggings order by 1';
    assert.deepEqual(
      [await withTenant(2, () => ids(pairs)), await ids(pairs), await acrossTenants(() => ids(pairs))],
      [[2], [], [1, 2]],
    );
    assert.equal(await codeOf(() => ids("insert into tickets (org, subject) values (1, 'x')")), '42501');
    await withTenant(2, async () => {
      for (const text of [
        "insert into tickets (org, subject) values (1, 'x')",
        'update tickets set org = 3',
        'insert into taggings ("ticketId", "tagId") values (2, 1)',
      ])
        assert.equal(await codeOf(() => ids(text)), '42501');
      assert.equal((await scoped((db) => db.query('delete from tickets'))).rowCount, 1);
    });
    assert.deepEqual(await acrossTenants(ids), [1]);
  });

  it('holds after a rollback to a savepoint, and after a statement that was never sent', async () => {
    const { app, ids, scoped } = await desk();
    const inTwo = (work) => withTenant(2, work);
    await withTenant(1, () =>
      scoped(async (db) => {
        const failing = () => app.db.scoped({ propagation: 'savepoint' }, () => ids('select 1 / 0'));
        assert.deepEqual(
          [await ids(), await inTwo(() => codeOf(failing)), await inTwo(ids)],
          [[1], '22012', [2]],
        );

        await db.query('savepoint mine');
        const broken = { name: 'broken', text: 'select nothing' };
        for (let round = 0; round < 2; round++) {
          assert.equal(await inTwo(() => codeOf(() => db.query(broken))), '42703');
          await inTwo(() => db.query('rollback to savepoint mine'));
          assert.deepEqual(await inTwo(ids), [2]);
        }

        const circular = {};
        circular.self = circular;
        await failureOf(() => db.query('select $1::json', [circular]));
        await failureOf(() => db.query({ text: 'select $1', values: 'no list' }));
        assert.deepEqual(await ids(), [1]);
      }),
    );
    // The setting takes no snapshot, which would forbid this.
    await scoped((db) => db.query('set transaction isolation level serializable'));
  });

  it('leaves Models their includes, checks and upserts', async () => {
    const { tickets, tags } = await desk();
    await withTenant(2, async () => {
      const row = await tickets.get(2, { include: ['tag', 'tags'] });
      assert.deepEqual([row.tag.id, row.tags.length, (await tickets.get(2)).id], [2, 1, 2]);
      assert.equal(await codeOf(() => tickets.get(1)), 404);
      assert.equal(await codeOf(() => tickets.create({ subject: 'x', tagId: 1 })), 409);
      assert.equal(await codeOf(() => tickets.update(2, { tags: attach([1]) })), 409);
      assert.equal(await codeOf(() => tags.create({ name: 'tag 1' }, { onConflict: ['name'] })), 409);
      const { code, errors } = await failureOf(() => tickets.create({ subject: 'same' }));
      assert.deepEqual([code, errors.map((each) => each.path)], [409, ['subject']]);
      assert.equal((await tickets.create({ subject: 'same' }, { onConflict: ['subject'] })).id, 2);
      const { sql } = require('kysely');
      const counted = sql`(select count(*)::int from tags)`.as('n');
      assert.deepEqual(await tickets.query.selectNoFrom(counted).execute(), [{ n: 1 }]);
    });
    assert.equal(await acrossTenants(() => tickets.count({})), 2);
  });

  it("keeps a tenant's text as text, whatever the column's type", async () => {
    const uuid = '123e4567-e89b-42d3-a456-426614174000';
    const modules = {
      ...table('texts', { org: field.string({ optional: true }) }, { tenant: 'org' }),
      ...table('numbers', { org: field.bigint() }, { tenant: 'org' }),
      ...table('uuids', { org: field.uuid() }, { tenant: 'org' }),
    };
    const site = await start(await asOrdinaryRole(), { modules, params: ON });
    const odd = ['*', "o'brien\\", "\\'; select 1; --", '07', '9223372036854775808', 'é $1'];
    for (const org of ['7', uuid, ...odd]) await withTenant(org, () => site.texts.create({}));
    await withTenant(7, () => site.numbers.create({}));
    await withTenant(uuid, () => site.uuids.create({}));
    await site.database.query('insert into texts (org) values (null)');

    const text =
      'select org from texts union all select org::text from numbers union all select org::text from uuids';
    const seen = () =>
      site.app.db.scoped(async (ctx) => (await ctx.transaction.db.query(text)).rows.map(({ org }) => org));
    for (const org of odd) {
      assert.deepEqual(await withTenant(org, seen), [org]);
      assert.equal(await withTenant(org, () => site.texts.count({})), 1);
    }
    for (const org of ['7', uuid]) assert.deepEqual(await withTenant(org, seen), [org, org]);
    assert.deepEqual([await seen(), (await acrossTenants(seen)).length], [[], 11]);
  });

  it('costs no round trip', async () => {
    const relay = { isUp: true, trips: 0 };
    const { tickets, scoped } = await desk({ route: (url) => relayTo(url, relay) });
    async function tripsOf(work) {
      await withTenant(1, work);
      relay.trips = 0;
      await withTenant(1, work);
      return relay.trips;
    }
    assert.equal(await tripsOf(() => tickets.get(1)), 1);
    const threeStatements = async (db) => {
      await WAYS.values(db);
      await withTenant(2, () => WAYS.text(db));
      await WAYS.values(db);
    };
    assert.equal(await tripsOf(() => scoped(threeStatements)), 4);
  });

  it("finds a small tenant's rows by an index, with or without a condition", async () => {
    const { database, scoped } = await desk();
    await database.query(`insert into tickets (org, subject)
      select case when n > 19950 then 2 else 1 end, n from generate_series(1, 20000) as n; analyze tickets`);
    for (const rest of [
      'order by id limit 20',
      'where org = 2 order by id limit 20',
      "where subject = 'same'",
    ]) {
      const { rows } = await withTenant(2, () =>
        scoped((db) => db.query(`explain (analyze, buffers, format json) select * from tickets ${rest}`)),
      );
      const [{ Plan }] = rows[0]['QUERY PLAN'];
      assert.ok(Plan['Shared Hit Blocks'] + Plan['Shared Read Blocks'] < 20, JSON.stringify(Plan));
    }
  });

  describe('behind PgBouncer', () => {
    needsPgBouncer();
    for (const deferBegin of [false, true]) {
      it(`holds, and leaves nothing for the next client, with deferBegin ${deferBegin}`, async () => {
        let pooled;
        const route = async (url) => (pooled = (await throughPgBouncer(url)).url);
        const site = await desk({ route, options: { deferBegin } });
        await assertEveryWayHolds(site);
        const orgs = Array.from({ length: 20 }, (_, n) => 1 + (n % 2));
        const lists = await Promise.all(orgs.map((org) => withTenant(org, () => site.tickets.list())));
        assert.deepEqual(
          lists.map(([{ id }]) => id),
          orgs,
        );

        const other = new (require('pg').Client)(pooled);
        await other.connect();
        const seen = [await other.query(ALL), await other.query(ALL)].map(idsOf);
        await other.end();
        assert.deepEqual(seen, [[], []]);
      });
    }
  });

  describe('at start', () => {
    const startOn = (database, params = {}, modules = DESK) =>
      appOn(database, { modules, params: { ...ON, ...params } }).start();
    async function assertRefused(work, pattern) {
      const { reason, message } = await failureOf(work);
      assert.match(message, pattern);
      assert.equal(reason, 'RAVEL_ROW_SECURITY');
      return message;
    }

    it('refuses a user who would bypass it, and a table that is not held to it', async () => {
      const superuser = await freshDatabase('postgres');
      await assertRefused(() => startOn(superuser), /is a superuser.*NOSUPERUSER/);
      const database = await asOrdinaryRole();
      await startOn(database, { 'row security': false });
      const unsynced = () => startOn(database, { 'sync models': false });
      await assertRefused(unsynced, /'tags' has no policy. Run 'ravel migrate make'/);
      await startOn(database);
      await database.query('alter table taggings no force row level security');
      await assertRefused(unsynced, /'taggings' doesn't enforce/);
      await database.query('create policy open on tags using (true)');
      await assertRefused(() => startOn(database), /permissive policy 'open'/);
      await database.query(`alter role ${database.role} bypassrls`);
      await assertRefused(unsynced, /has BYPASSRLS/);
    });

    it('gives the SQL for a table that migrations leave alone', async () => {
      const database = await asOrdinaryRole();
      await database.query(
        `create table notes (id int primary key, org int); grant all on notes to ${database.role}`,
      );
      const modules = table('notes', { org: field.int() }, { tenant: 'org', managed: false });
      const message = await assertRefused(() => startOn(database, {}, modules), /run this as its owner/);
      await database.query(message.split('owner: ')[1]);
      await startOn(database, {}, modules);
    });

    it('survives an outage, and then runs nothing unchecked', async () => {
      const relay = { isUp: true, trips: 0 };
      const database = await asOrdinaryRole({ route: (url) => relayTo(url, relay) });
      await startOn(database);
      await database.query('alter table tags disable row level security');
      relay.isUp = false;
      const app = await startOn(database, { 'sync models': false });
      const read = () => app.db.scoped((ctx) => ctx.transaction.db.query(ALL));
      assert.equal(await codeOf(read), 503);
      relay.isUp = true;
      await assertRefused(read, /'tags' doesn't enforce/);
      await database.query('alter table tags enable row level security');
      assert.deepEqual((await read()).rows, []);
    });

    it("refuses pg's pipeline mode", async () => {
      const database = await asOrdinaryRole({ options: { pipeline: true } });
      assert.match(
        (await failureOf(() => startOn(database, { 'sync models': false }))).message,
        /'pipeline'/,
      );
    });

    it('warns on another database, and fails there in production', async () => {
      const database = await freshDatabase('sqlite');
      const app = appOn(database, { modules: DESK, params: ON });
      const lines = captureLogs(app, 'warn');
      await app.start();
      assert.match(JSON.stringify(lines), /can't enforce it/);
      const environment = sinon.stub(process, 'env').value({ ...process.env, NODE_ENV: 'production' });
      afterTest(() => environment.restore());
      await assertRefused(() => startOn(database), /Use PostgreSQL/);
    });
  });

  describe('in migrations', () => {
    const policiesIn = async (database) =>
      (
        await database.query(
          'select relname from pg_class where relforcerowsecurity and oid in (select polrelid from pg_policy) order by 1',
        )
      ).map(({ relname }) => relname);

    it('is added, lets them see all, and is undone', async () => {
      const database = await asOrdinaryRole();
      const next = await releases(database);
      const plain = await next(DESK);
      await plain.migrate();
      await withTenant(1, () => plain.model('tags').create({ name: 'a' }));
      const secured = await next(DESK, ON);
      await secured.migrate();
      assert.deepEqual(
        [await policiesIn(database), await secured.left()],
        [['taggings', 'tags', 'tickets'], []],
      );
      await secured.down();
      assert.deepEqual(
        [await policiesIn(database), await withTenant(1, () => plain.model('tags').count({}))],
        [[], 1],
      );

      await secured.up();
      for (const [number, release] of [secured, plain].entries()) {
        const file = path.join(release.place, `9999000000000${number}-fill.js`);
        fs.writeFileSync(file, running("update tags set name = name || '+'"));
        await release.up();
      }
      assert.deepEqual(await database.query('select name from tags'), [{ name: 'a++' }]);
      // Turning the parameter off removes nothing by itself.
      assert.deepEqual((await plain.make('off')).steps, []);
    });

    for (const maker of ['postgres', 'sqlite']) {
      it(`follows a Model whose tenant changes and goes, when they are made on ${maker}`, async () => {
        const database = await asOrdinaryRole();
        const nextMade = await releases(maker === 'postgres' ? database : maker);
        let release;
        for (const tenant of ['org', 'team', undefined]) {
          const modules = table('notes', { org: field.int(), team: field.string() }, { tenant });
          const made = await nextMade(modules, ON);
          await made.migrate();
          assert.deepEqual(await made.left(), []);
          release = await (await releases(database, made.place))(modules, ON);
          await release.up();
          assert.deepEqual([await release.left(), await policiesIn(database)], [[], tenant ? ['notes'] : []]);
        }
        for (const column of [/team/, /org/]) {
          await release.down();
          const [only, ...others] = await database.query('select qual from pg_policies');
          assert.match(only.qual, column);
          assert.deepEqual(others, []);
        }
      });
    }
  });
});
