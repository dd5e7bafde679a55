import assert from 'node:assert/strict';
import fc from 'fast-check';
import { belongsTo, eachRow, field, increment, Model, updateWhere } from 'ravel/models';
import { describeDatabases, freshDatabase, sql } from '../support/databases';
import { failureOf, until } from '../support/wait';
import { codeOf, race, refusalOf, resource, start, walk } from './support';

const KEY = {
  postgres: 'serial primary key',
  mysql: 'int auto_increment primary key',
  sqlite: 'integer primary key',
};
const optional = { optional: true } as const;
const idsOf = (rows) => rows.map(({ id }) => id).join('');

async function startOn(kind, statements, fields, options = {}) {
  const database = await freshDatabase(kind);
  for (const statement of statements) await database.query(statement);
  class Things extends Model('things', fields, { managed: false, ...options }) {}
  return start(database, { modules: { things: Things }, routes: [resource('/things', Things)] });
}

/** The ids in the order of a sort and of its reverse, a row a page. */
const pagedBy = async (site, name) => [
  idsOf(await walk(site, `/things?limit=1&sort=${name}`)),
  idsOf(await walk(site, `/things?limit=1&sort=-${name}`)),
];

/** Sends each row back with another name, through the Model and through its endpoint. */
async function renameAll({ things, ...site }) {
  for (const row of await things.list()) {
    await things.update(row.id, { ...row, name: 'x' });
    const { json } = await site.get(`/things/${row.id}`);
    assert.equal((await things.update(row.id, { ...json, name: 'y' })).name, 'y');
  }
}

describeDatabases('upserts', (kind) => {
  const name = field.string({ unique: true });
  const named = (key = KEY[kind]) => [`create table things (id ${key}, name varchar(20) unique, n int)`];
  const fields = { name, n: field.int(optional) };

  const keys = [KEY[kind], ...(kind === 'postgres' ? ['int generated always as identity primary key'] : [])];
  for (const key of keys) {
    it(`by id keep their ids, and later ids follow them: ${key}`, async () => {
      const { things } = await startOn(kind, named(key), fields);
      const rows = [2, 1, 40].map((id) => ({ id, name: `tree ${id}`, n: null }));
      for (let round = 0; round < 2; round++)
        assert.deepEqual(await things.create(rows, { onConflict: ['id'] }), rows);
      await things.create({ id: 7, name: 'late' }, { onConflict: ['id'] });
      assert.equal((await things.create({ name: 'next' }, { onConflict: ['id'] })).id, 41);
      assert.equal((await things.create({ id: 99, name: 'plain' })).id, 42);
      const upsert = (row) => refusalOf(() => things.create(row, { onConflict: ['id'] }));
      assert.deepEqual(await upsert({ id: 1.5, name: 'a' }), [400, 'id']);
      assert.deepEqual(await upsert({ id: 8, name: 'late' }), [409, 'name']);
      if (kind === 'mysql') assert.deepEqual(await upsert({ id: 0, name: 'a' }), [400, 'id']);
    });
  }

  it('write a parent before the rows that refer to it', async () => {
    const { things } = await startOn(
      kind,
      [`create table things (id ${KEY[kind]}, up int, foreign key (up) references things (id))`],
      { up: field.int(optional) },
      { relations: { parent: belongsTo('things', 'up') } },
    );
    const rows = [{ id: 9 }, { id: 5, up: 9 }, { id: 1, up: 5 }];
    assert.equal(idsOf(await things.create(rows, { onConflict: ['id'] })), '951');
  });

  it('of the same rows in opposite orders both succeed, and use up no id when they update', async () => {
    const { things } = await startOn(kind, named(), fields);
    const rows = Array.from({ length: 20 }, (_, n) => ({ name: `row ${n}`, n }));
    const both = () => race((n) => things.create(n ? rows.toReversed() : rows, { onConflict: ['name'] }), 2);
    await both();
    const { id } = await things.create({ name: 'before' });
    const [forward, backward] = await both();
    assert.deepEqual(forward, backward.toReversed());
    assert.deepEqual(
      forward.map(({ n }) => n),
      [...rows.keys()],
    );
    assert.equal((await things.create({ name: 'after' })).id, id + 1);
    await things.create([{ name: 'z', n: 1 }, { name: 'a' }, { name: 'z', n: 2 }], { onConflict: ['name'] });
    assert.equal((await things.find({ name: 'z' })).n, 2);
  });

  it('number new rows, and emit events, in the order of the list', async () => {
    const { things } = await startOn(kind, named(), fields);
    await things.create({ name: 'm' });
    const heard = [];
    things.watch({}, (type, row) => heard.push(`${type} ${row.name}`));
    const rows = await things.create(
      [...'zmazk'].map((letter) => ({ name: letter })),
      { onConflict: ['name'] },
    );
    assert.equal(idsOf(rows), '21324');
    await until(() => heard.length === 5);
    assert.deepEqual(heard, ['created z', 'updated m', 'created a', 'updated z', 'created k']);
  });

  if (kind === 'mysql') {
    it("leave a transaction's snapshot to its own first read", async () => {
      const { app, things, database } = await startOn(kind, named(), fields);
      const upsert = () => things.create({ name: 'a' }, { onConflict: ['name'] });
      await upsert();
      await app.db.scoped(async () => {
        await things.count();
        await upsert();
      });
      assert.equal((await things.create({ name: 'b' })).id, 2);
      // The other writer uses another table, because on MySQL the upsert's locks would make it wait in this one.
      await database.query('create table others (n int)');
      await app.db.scoped(async ({ transaction }) => {
        await upsert();
        await database.query('insert into others values (1)');
        assert.deepEqual(await sql(transaction.db, 'select n from others'), [{ n: 1 }]);
      });
    });

    it("race under MariaDB's snapshot isolation", async () => {
      const { app, things } = await startOn(kind, named(), fields);
      await race((n) =>
        app.db.scoped(async ({ transaction }) => {
          await sql(transaction.db, 'set autocommit = 0 /*M!101108 , innodb_snapshot_isolation = on */');
          await things.create({ name: 'hot', n }, { onConflict: ['name'] });
        }),
      );
      assert.equal(await things.count(), 1);
    });
  } else {
    it('meet only the rows that a partial unique index covers', async () => {
      const { things } = await startOn(
        kind,
        [
          `create table things (id ${KEY[kind]}, name text, n int, gone int)`,
          'create unique index live on things (name) where (gone is null) -- the living',
          "insert into things (name, n, gone) values ('a', 0, 1), ('a', 0, 1)",
        ],
        { ...fields, gone: field.int(optional) },
      );
      await race((n) => things.create({ name: 'a', n }, { onConflict: ['name'] }), 4);
      await things.create({ name: 'a', n: 9 }, { onConflict: ['name'] });
      await things.create({ name: 'a', n: 5, gone: 1 }, { onConflict: ['name'] });
      assert.deepEqual(
        (await things.list()).map(({ n }) => n),
        [0, 0, 9, 5],
      );
    });

    it('work on an index of an expression, and on a deferrable constraint', async () => {
      const { things } = await startOn(
        kind,
        [
          `create table things (id ${KEY[kind]}, name text, n int)`,
          'create unique index low on things (lower(name))',
        ],
        fields,
      );
      const deferrable = named().map((text) => text.replace('unique', 'unique deferrable'));
      const other = await startOn(kind, kind === 'postgres' ? deferrable : named(), fields);
      for (const model of [things, other.things]) {
        await model.create({ name: 'a', n: 1 }, { onConflict: ['name'] });
        assert.deepEqual(await model.create({ name: 'a', n: 2 }, { onConflict: ['name'] }), {
          id: 1,
          name: 'a',
          n: 2,
        });
      }
      assert.equal(await codeOf(() => things.create({ name: 'A' }, { onConflict: ['name'] })), 409);
    });
  }
});

describeDatabases('values that a Model would not have written', (kind) => {
  const name = field.string(optional);

  it('keep the digits of JSON numbers that a write leaves alone', async () => {
    const type = { postgres: 'jsonb', mysql: 'json', sqlite: 'text' }[kind];
    const site = await startOn(kind, [`create table things (id ${KEY[kind]}, doc ${type})`], {
      doc: field.json(),
    });
    const { things, database } = site;
    const storedNumbers = async () => {
      const [{ doc }] = await database.query(
        `select cast(doc as ${kind === 'mysql' ? 'char' : 'text'}) as doc from things`,
      );
      return doc.match(/\d{16,}/g).sort();
    };
    const check = async ([a, b, c]) => {
      await database.query('delete from things');
      await database.query(`insert into things values (1, '{"a": ${a}, "in": {"a": [0, ${b}, ${c}]}}')`);
      const { doc } = await things.get(1);
      await things.update(1, { doc: { seen: 'a": 1', ...doc, in: { a: doc.in.a.slice(1) } } });
      const headers = { 'content-type': 'application/merge-patch+json' };
      assert.equal((await site.patch('/things/1', { body: '{"doc":{"in":{"b":1}}}', headers })).status, 200);
      assert.deepEqual(await storedNumbers(), [a, b, c].map(String).sort());
    };
    const big = fc.bigInt({ min: 2n ** 53n, max: 2n ** 63n - 1n });
    const examples = [[[2n ** 53n + 1n, 2n ** 53n, 2n ** 53n + 1n]]] as never;
    await fc.assert(fc.asyncProperty(fc.tuple(big, big, big), check), { numRuns: 4, seed: 1, examples });
    await things.update(1, { doc: { a: 2 ** 52 } });
    assert.deepEqual(await storedNumbers(), [String(2 ** 52)]);
  });

  it('are checked only when they change', async () => {
    const site = await startOn(
      kind,
      [
        `create table things (id ${KEY[kind]}, name text, code text, day date, at ${kind === 'postgres' ? 'timestamp' : 'datetime'}, needed int)`,
        "insert into things (code, day, at) values ('too long', '0001-01-01', '0001-01-01 00:00:00')",
      ],
      { name, code: field.string({ max: 2 }), day: field.dateOnly(), at: field.date(), needed: field.int() },
    );
    const before = await site.things.get(1);
    await renameAll(site);
    assert.deepEqual(await site.things.get(1), { ...before, name: 'y' });
    assert.deepEqual(await refusalOf(() => site.things.update(1, { ...before, code: 'longer' })), [
      400,
      'code',
    ]);
    assert.deepEqual(await refusalOf(() => site.things.update(2, before)), [
      400,
      'at',
      'code',
      'day',
      'needed',
    ]);
  });

  for (const isWatched of [false, true]) {
    it(`give the same writes ${isWatched ? 'with' : 'without'} a listener`, async () => {
      const count = 'update fired set n = n + 1';
      const trigger = {
        postgres: `create function note() returns trigger language plpgsql as $$ begin ${count}; return new; end $$;
          create trigger noted after update of name on things for each row execute function note()`,
        mysql: `create trigger noted after update on things for each row ${count}`,
        sqlite: `create trigger noted after update of name on things begin ${count}; end`,
      }[kind];
      const { things, database } = await startOn(
        kind,
        [
          `create table things (id ${KEY[kind]}, name text, big bigint)`,
          'create table fired (n int)',
          'insert into fired values (0)',
          trigger,
          `insert into things (name, big) values ('a', 1), ${Array(4).fill("('b', 9007199254740993)")}`,
        ],
        { name, big: field.int() },
      );
      if (isWatched) things.watch({}, () => {});
      const row = await things.update(1, { name: 'a' });
      await things.update(1, row);
      assert.deepEqual(await database.query('select n from fired'), [{ n: 1 }]);

      assert.deepEqual(await things.update(2, { big: 2 }), { id: 2, name: 'b', big: 2 });
      for (const values of [{}, { name: 'c' }, { big: increment(1) }])
        assert.match((await failureOf(() => things.update(3, values))).message, /'big' of the table/);
      assert.equal(await updateWhere(things, { name: 'b' }, { name: 'c' }), 4);
      assert.deepEqual(await things.delete(3), { id: 3, name: 'c' });
      assert.equal(await things.deleteWhere({ name: 'c' }), 3);
    });
  }

  if (kind !== 'mysql') {
    it('break a deferred constraint with a 409, wherever the commit is', async () => {
      const deferred = 'deferrable initially deferred';
      const site = await startOn(
        kind,
        [
          `create table things (id ${KEY[kind]}, up int references things (id) ${deferred}, name text unique ${kind === 'postgres' ? deferred : ''})`,
          "insert into things (up, name) values (null, 'a'), (1, 'b')",
        ],
        { up: field.int(optional), name },
        { relations: { parent: belongsTo('things', 'up') } },
      );
      const { app, things } = site;
      assert.deepEqual(await refusalOf(() => things.create({ up: 99 })), [409, 'up']);
      assert.deepEqual(await refusalOf(() => things.update(2, { name: 'a' })), [409, 'name']);
      assert.match((await failureOf(() => things.delete(1))).message, /still refer/);
      assert.deepEqual(
        await refusalOf(() => app.db.scoped(() => things.create({ up: 99 }))),
        kind === 'postgres' ? [409, 'up'] : [409],
      );
      assert.equal((await site.post('/things', { json: { up: 99 } })).status, 409);
      assert.equal((await site.delete('/things/1')).status, 409);
      assert.equal(idsOf(await things.list()), '12');
    });
  }

  if (kind !== 'sqlite') {
    it('refuse a time that is none, in a write and in a condition', async () => {
      const { things } = await startOn(kind, [`create table things (id ${KEY[kind]}, opens time)`], {
        opens: name,
      });
      await things.create({ opens: '00:00' });
      assert.equal(await things.count({ opens: '00:00' }), 1);
      for (const opens of ['25:61', 'soon']) {
        assert.equal(await codeOf(() => things.create({ opens })), 400);
        assert.equal(await codeOf(() => things.count({ opens })), 400);
        assert.equal(
          await codeOf(() => things.list({ where: { opens: { in: [opens] } }, include: [] })),
          400,
        );
        assert.equal(await codeOf(() => things.deleteWhere({ opens: { gt: opens } })), 400);
      }
    });
  }

  if (kind === 'postgres') {
    it('may be endless or distant, or arrays of arrays', async () => {
      const moments = ['infinity', '-infinity', '2020-01-01', '0044-03-15 BC', '12000-01-01', 'infinity'];
      const numbers = ['NaN', '-Infinity', '1', '0', 'Infinity', 'NaN'];
      const site = await startOn(
        kind,
        [
          'create table things (id serial primary key, name text, at timestamptz, day date, ratio float8, cost numeric, grid float8[][], times timestamp[], docs jsonb[])',
          `insert into things (at, day, cost) values ${moments.map((at, n) => `('${at}', '${at}', '${numbers[n]}')`)}`,
          `update things set grid = '{{1.5,2},{null,4}}', times = '{{infinity},{2020-01-01}}', ratio = cost, docs = array['{"n": 9007199254740993}'::jsonb]`,
        ],
        {
          name,
          at: field.date(),
          day: field.dateOnly(),
          ratio: field.float(),
          cost: field.decimal({ precision: 9, scale: 2 }),
          grid: field.array(field.float()),
          times: field.array(field.date()),
          docs: field.array(field.json()),
        },
      );
      const { things, database } = site;
      const stored = () =>
        database.query('select (at, day, ratio, cost, grid, times, docs)::text from things order by id');
      const before = await stored();
      await renameAll(site);
      assert.deepEqual(await stored(), before);
      const { at, day, grid, docs } = await things.get(1);
      assert.deepEqual(
        [at, day, grid],
        [
          new Date(8.64e15),
          'infinity',
          [
            [1.5, 2],
            [null, 4],
          ],
        ],
      );
      assert.equal((await things.get(4)).at.getUTCFullYear(), -43);
      await things.update(1, { docs: [{ n: 1 }, ...docs] });
      assert.match((await stored())[0].row, /9007199254740993/);
      for (const key of ['at', 'day', 'cost', 'ratio'])
        assert.deepEqual(await pagedBy(site, key), ['243516', '615342'], key);
    });
  }

  if (kind === 'mysql') {
    it('may be zero dates, which are each paged once', async () => {
      const days = ['0000-00-00', '2020-06-01', '0000-00-00', '2020-05-00', '2020-01-01'];
      const site = await startOn(
        kind,
        [
          'create table things (id int primary key auto_increment, name text, at datetime(3) not null, day date, key (at))',
        ],
        { name, at: field.date(optional), day: field.dateOnly(optional) },
      );
      const insert = (values) =>
        site.app.db.scoped(async ({ transaction }) => {
          await sql(transaction.db, "set sql_mode = ''");
          await sql(transaction.db, `insert into things (at, day) values ${values}`);
          await sql(transaction.db, "set sql_mode = 'TRADITIONAL'");
        });
      await insert(`${days.map((day) => `('${day}', '${day}')`)}, ('2021-01-01', null)`);
      await renameAll(site);
      await site.things.update(1, { at: null });
      assert.deepEqual(await pagedBy(site, 'at'), ['135426', '624531']);
      assert.deepEqual(await pagedBy(site, 'day'), ['613542', '245316']);
      await insert(Array(1000).fill('(0, 0)'));
      for (const sort of ['at', '-at', 'day']) {
        const seen = new Set();
        for await (const { id } of eachRow(site.things, { sort })) assert.ok(!seen.has(id) && seen.add(id));
        assert.equal(seen.size, 1006);
      }
    });

    it('never match text that their character set lacks', async () => {
      const { things } = await startOn(
        kind,
        [
          'create table things (id int primary key, name varchar(9) charset utf8mb3, old varchar(9) charset latin1)',
          "insert into things values (1, '?', '?'), (2, 'é€', 'é€')",
        ],
        { name, old: name },
      );
      for (const [key, text] of [
        ['name', '😀'],
        ['old', 'ж'],
      ]) {
        const tests = [
          'é€',
          text,
          { in: [text, 'É€'] },
          { ne: text },
          { notIn: [text] },
          { gt: text },
          { contains: text },
        ];
        const counts = [];
        for (const test of tests) counts.push(await things.count({ [key]: test }));
        assert.deepEqual(counts, [1, 0, 1, 2, 2, 0, 0], key);
        assert.equal(await things.deleteWhere({ [key]: text }), 0);
        assert.equal(await codeOf(() => things.update(1, { [key]: text })), 400);
      }
    });

    it('are written under sql_safe_updates and NO_BACKSLASH_ESCAPES', async () => {
      const { app, things } = await startOn(
        kind,
        [`create table things (id ${KEY[kind]}, name text, doc json)`],
        {
          name,
          doc: field.array(field.string(), optional),
        },
      );
      const text = 'it\'s \\\' a "\\" 5.0';
      await app.db.scoped(async ({ transaction }) => {
        await sql(transaction.db, "set sql_safe_updates = 1, sql_mode = 'TRADITIONAL,NO_BACKSLASH_ESCAPES'");
        const [row] = await things.create([{ name: text, doc: [text] }, { name: 'b' }]);
        assert.deepEqual(
          await things.list({ where: { name: { contains: text }, doc: { contains: text } } }),
          [row],
        );
        assert.deepEqual(row, { id: 1, name: text, doc: [text] });
        assert.equal(await updateWhere(things, { name: text }, { name: 'c' }), 1);
        assert.equal(await things.deleteWhere({ name: 'b' }), 1);
        assert.equal(await things.deleteWhere({}), 1);
      });
    });
  }

  if (kind === 'sqlite') {
    it('may be dates as both text and milliseconds, but not as seconds', async () => {
      const site = await startOn(
        kind,
        [
          'create table things (id integer primary key, at datetime)',
          `insert into things (at) values ('2021-01-01 00:00:00'), (${Date.UTC(2022, 0)}), (${Date.UTC(1960, 0)}), ('2023-01-01T00:00:00Z')`,
        ],
        { at: field.date() },
      );
      assert.deepEqual(
        (await site.things.list()).map(({ at }) => at.getUTCFullYear()),
        [2021, 2022, 1960, 2023],
      );
      assert.deepEqual(await pagedBy(site, 'at'), ['3124', '4213']);
      assert.equal(await site.things.count({ at: { gte: new Date(Date.UTC(2022, 0)) } }), 2);
      await site.database.query('insert into things values (5, 1700000001)');
      assert.match((await failureOf(() => site.things.get(5))).message, /'at' of the table/);
    });
  }

  it('may be an id alone, in a table of any name that Ravel looks after', async () => {
    class Tickets extends Model('Ticket Stubs', {}) {}
    const { tickets } = await start(kind, { modules: { tickets: Tickets } });
    assert.deepEqual(await tickets.create([{}, {}]), [{ id: 1 }, { id: 2 }]);
    assert.deepEqual(await tickets.delete(1), { id: 1 });
  });
});
