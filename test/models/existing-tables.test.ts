import assert from 'node:assert/strict';
import { attach, field, increment, manyToMany, Model } from 'ravel/models';
import { describeDatabases, freshDatabase, sql } from '../support/databases';
import { failureOf } from '../support/wait';
import { awayFromUtc, codeOf, refusalOf, resource, start, walk } from './support';

const KEY = {
  postgres: 'bigserial primary key',
  mysql: 'bigint auto_increment primary key',
  sqlite: 'integer primary key',
};
const MICROSECONDS = { postgres: 'timestamp', mysql: 'datetime(6)', sqlite: 'datetime' };
const ZONED = { postgres: 'timestamptz', mysql: 'timestamp(6) null', sqlite: 'text' };
const ODD_SETTINGS = {
  postgres: "set timezone = 'Asia/Kathmandu'; set datestyle = 'SQL, DMY'; set extra_float_digits = -5",
  mysql: "set time_zone = '+05:45'",
  sqlite: 'select 1',
};

describeDatabases("tables that Ravel didn't make", (kind) => {
  awayFromUtc();
  async function startOn(statements, fields, options = {}, more = {}) {
    const database = await freshDatabase(kind);
    for (const statement of statements) await database.query(statement);
    class Things extends Model('things', fields, { managed: false, ...options }) {}
    return start(database, { modules: { things: Things, ...more }, routes: [resource('/things', Things)] });
  }
  const stored = async ({ database }, ...columns) =>
    database.query(
      `select ${columns.map((name) => `cast(${name} as ${kind === 'mysql' ? 'char' : 'text'}) as ${name}`)} from things order by id`,
    );

  it("keep their values whatever the process's zone and the session's settings", async () => {
    const time = '2024-03-10 02:30:00.123456';
    const inUtc = kind === 'mysql' ? `convert_tz('${time}', '+00:00', @@time_zone)` : `'${time}+00'`;
    const site = await startOn(
      [
        `create table things (id ${KEY[kind]}, plain ${MICROSECONDS[kind]}, zoned ${ZONED[kind]}, day date, price numeric(10, 2), ratio double precision, note text)`,
        `insert into things values (3000000000, '${time}', ${inUtc}, '2024-02-01', 9.5, 0.30000000000000004, 'a')`,
      ],
      {
        plain: field.date(),
        zoned: field.date(),
        day: field.dateOnly(),
        price: field.decimal({ precision: 10, scale: 2 }),
        ratio: field.float(),
        note: field.text(),
      },
    );
    const { app, things } = site;
    const at = new Date('2024-03-10T02:30:00.123Z');
    const values = { plain: at, zoned: at, day: '2024-02-01', price: '9.50', ratio: 0.1 + 0.2, note: 'a' };
    const id = 3_000_000_000;
    const before = await stored(site, 'plain', 'zoned', 'day', 'price');
    await app.db.scoped(async ({ transaction }) => {
      await sql(transaction.db, ODD_SETTINGS[kind]);
      assert.deepEqual(await things.get(id), { id, ...values });
      await things.update(id, { ...(await things.get(id)), note: 'b' });
      assert.deepEqual(await things.create(values), {
        id: id + 1 - (kind === 'postgres' ? id : 0),
        ...values,
      });
      assert.equal(
        await things.deleteWhere({ plain: at, zoned: at, day: '2024-02-01', price: 9.5, note: 'a' }),
        1,
      );
    });
    assert.equal(
      (await site.put(`/things/${id}`, { json: (await site.get(`/things/${id}`)).json })).status,
      200,
    );
    assert.deepEqual(await stored(site, 'plain', 'zoned', 'day', 'price'), before);
  });

  it('page over microseconds and current_timestamp with no repeat or gap', async () => {
    const times = ['00.000300', '00.000100', '00.000200', '00.000100', '01', '00.001', '00'];
    const site = await startOn(
      [
        `create table things (id ${KEY[kind]}, fine ${MICROSECONDS[kind]}, made ${kind === 'postgres' ? 'timestamptz' : 'timestamp'} not null default current_timestamp)`,
        `insert into things (fine) values ${times.map((time) => `('2024-01-01 10:00:${time}')`)}, (null)`,
      ],
      { fine: field.date({ optional: true }), made: field.date({ generated: true }) },
    );
    const idsBy = async (sort) =>
      (await walk(site, `/things?limit=2&sort=${sort}`)).map(({ id }) => id).join('');
    assert.deepEqual(
      [await idsBy('fine'), await idsBy('-fine'), await idsBy('made'), await idsBy('-made')],
      ['87243165', '56134278', '12345678', '87654321'],
    );
    const { made } = await site.things.create({});
    assert.ok(Math.abs(made - Date.now()) < 600_000, made.toISOString());
  });

  it('give an error that names table, column and remedy, and never a wrong value', async () => {
    const uuid = '0190c3a2-7b1e-7000-8000-000000000001';
    const keyed = await startOn(
      [
        `create table things (id ${kind === 'postgres' ? 'uuid' : 'char(36)'} primary key)`,
        `insert into things values ('${uuid}')`,
      ],
      {},
    );
    for (const call of [
      () => keyed.things.get(uuid),
      () => keyed.things.list(),
      () => keyed.things.delete(0),
    ])
      assert.match(
        (await failureOf(call)).message,
        /'id' of the table 'things'.*Set the Model's 'id' option to field\.(uuid|string)/,
      );
    assert.equal((await keyed.get(`/things/${uuid}`)).status, 500);

    const { things } = await startOn(
      [
        `create table things (id ${KEY[kind]}, big bigint, part numeric(8, 3), price numeric(8, 3), word text, at ${MICROSECONDS[kind]})`,
        "insert into things values (1, 9007199254740993, 1.5, 1.125, 'soon', '2024-01-01 10:00:00')",
      ],
      {
        big: field.int(),
        part: field.int(),
        price: field.decimal({ precision: 8, scale: 2 }),
        word: field.date(),
        at: field.dateOnly(),
      },
    );
    for (const name of ['big', 'part', 'price', 'word', 'at'])
      assert.match(
        (await failureOf(() => things.get(1, { select: [name] }))).message,
        new RegExp(`'${name}' of the table 'things'.*Declare`),
      );

    const lacking = await startOn([`create table things (id ${KEY[kind]})`], {
      name: field.string({ optional: true }),
    });
    assert.match((await failureOf(() => lacking.things.list())).message, /'things' has no column 'name'/);
    await lacking.database.query('alter table things add column name text');
    assert.deepEqual(await lacking.things.list(), []);
  });

  it("answer a broken CHECK with 400, name a clash's fields, and leave generated columns alone", async () => {
    const site = await startOn(
      [
        `create table things (id ${KEY[kind]}, unit_count int not null check (unit_count < 10), sku varchar(9), twice int generated always as (unit_count * 2) stored, constraint odd_name unique (sku, unit_count))`,
      ],
      {
        unitCount: field.int(),
        code: field.string({ column: 'sku' }),
        twice: field.int({ generated: 'always' }),
      },
      { naming: 'snake_case' },
    );
    const row = await site.things.create({ unitCount: 4, code: 'a' });
    assert.deepEqual(await site.things.update(row.id, { ...row, unitCount: increment(1) }), {
      ...row,
      unitCount: 5,
      twice: 10,
    });
    assert.equal(await codeOf(() => site.things.update(row.id, { unitCount: increment(5) })), 400);
    assert.equal((await site.post('/things', { json: { unitCount: 10, code: 'a' } })).status, 400);
    const { status, json } = await site.post('/things', { json: { unitCount: 5, code: 'a' } });
    assert.deepEqual([status, json.errors.map(({ path }) => path)], [409, ['unitCount', 'code']]);
  });

  it('keep a pair at most once in a join table that has no key', async () => {
    class Tags extends Model('tags', {}, { managed: false }) {}
    const { things, database } = await startOn(
      [
        `create table things (id ${KEY[kind]})`,
        `create table tags (id ${KEY[kind]})`,
        'create table links (thing_id int, tag_id int)',
        'insert into tags values (1), (2)',
      ],
      {},
      {
        naming: 'snake_case',
        relations: { tags: manyToMany('tags', { through: 'links', from: 'thingId', to: 'tagId' }) },
      },
      { tags: Tags },
    );
    await things.create({});
    await Promise.all(Array.from({ length: 10 }, () => things.update(1, { tags: attach([1, 2]) })));
    assert.equal((await database.query('select * from links')).length, 2);
    assert.deepEqual(await refusalOf(() => things.update(1, { tags: attach([3]) })), [409, 'tags']);
  });

  if (kind !== 'sqlite') {
    it('may be in another schema, for query too', async () => {
      const schema = `billing_${Date.now()}`;
      const { things } = await startOn(
        [`create schema ${schema}`, `create table ${schema}.things (id ${KEY[kind]}, name varchar(3))`],
        { name: field.string() },
        { schema },
      );
      const row = await things.create({ name: 'a' });
      assert.deepEqual(
        await things.query.selectFrom('things').selectAll('things').where('things.id', '=', 1).execute(),
        [row],
      );
      assert.equal(await codeOf(() => things.update(1, { name: 'too long' })), 400);
      assert.deepEqual(await things.delete(1), row);
    });
  }

  if (kind === 'postgres') {
    it('may have enums, arrays, money and domains of domains', async () => {
      const site = await startOn(
        [
          `create type mood as enum ('sad', 'glad'); create domain moment as timestamptz; create domain deadline as moment;
           create table things (id serial primary key, mood mood, sizes int[], moods mood[], cost money, due deadline, ratio real)`,
        ],
        {
          mood: field.enum(['sad', 'glad']),
          sizes: field.array(field.int()),
          moods: field.array(field.enum(['sad', 'glad'])),
          cost: field.decimal({ precision: 10, scale: 2 }),
          due: field.date(),
          ratio: field.float(),
        },
      );
      const values = {
        mood: 'sad',
        sizes: [1, 2],
        moods: ['glad'],
        cost: '1234.50',
        due: new Date(1e12),
        ratio: 0.1,
      };
      await site.app.db.scoped(async ({ transaction }) => {
        await sql(transaction.db, ODD_SETTINGS.postgres);
        assert.deepEqual(await site.things.create(values), { id: 1, ...values });
      });
      await site.things.create({ ...values, mood: 'glad', sizes: [] });
      assert.equal(
        await site.things.count({
          sizes: { contains: 2 },
          mood: { in: ['sad'] },
          cost: { gt: 1234 },
          ratio: 0.1,
        }),
        1,
      );
      assert.deepEqual(
        (await walk(site, '/things?sort=mood&limit=1')).map(({ mood }) => mood),
        ['glad', 'sad'],
      );
    });
  }
});
