// What the options of fields and Models do to tables. Rows are written in plain SQL, to test the tables alone.
import assert from 'node:assert/strict';
import { randomBytes, randomUUID } from 'node:crypto';
import fs from 'node:fs';
import { belongsTo, field, hasMany, manyToMany } from 'ravel/models';
import { captureLogs } from '../support/app';
import { describeDatabases, freshDatabase } from '../support/databases';
import { folder } from '../support/folder';
import { failureOf } from '../support/wait';
import { releases, table, uncomment } from './releases';
import { appOn, start } from './support';

const UUID = '0190a000-0000-7000-8000-000000000001';
const naming = 'snake_case';
const optional = true;

const shop = (schema) => ({
  ...table(
    'customers',
    { fullName: field.string({ column: 'full name', index: true }) },
    { id: field.uuid({ column: 'no' }) },
  ),
  ...table('labels', { name: field.string() }, { id: field.string({ max: 20 }), schema }),
  ...table(
    'invoices',
    {
      total: field.decimal({ precision: 20, scale: 2, default: 0 }),
      tax: field.decimal({ precision: 8, scale: 2, default: '1.5' }),
      big: field.bigint({ optional }),
      dueOn: field.dateOnly({ default: '2024-02-29' }),
      customerId: field.uuid(),
    },
    {
      id: field.bigint(),
      naming,
      schema,
      softDelete: true,
      indexes: [{ fields: ['customerId', 'dueOn'], unique: true }],
      relations: {
        customer: belongsTo('customers', 'customerId', { onDelete: 'cascade' }),
        labels: manyToMany('labels', { through: 'labelled', from: 'invoiceId', to: 'labelId' }),
      },
    },
  ),
  ...table('elsewhere', { name: field.string() }, { managed: false }),
});

const strings = (count, options) =>
  Object.fromEntries(
    Array.from({ length: count }, (_, n) => [`s${n}`, field.string({ optional, ...options })]),
  );

const league = (onDelete, id = undefined) => ({
  ...table('teams', { name: field.string({ optional }) }, { id }),
  ...table(
    'players',
    { team: id ? field.bigint({ optional }) : field.int({ optional }) },
    { relations: { of: belongsTo('teams', 'team', { onDelete }) } },
  ),
});

describeDatabases('the options of tables', (kind) => {
  const values = async ({ query }, text) =>
    (await query(text)).flatMap(Object.values).map((value) => value && String(value));
  const WAYS = {
    "'sync models'": async (modules) => {
      const release = await (await releases(kind))(modules);
      await start(release.database, { modules });
      return release;
    },
    'a migration': async (modules) => {
      const release = await (await releases(kind))(modules);
      await release.migrate();
      return release;
    },
    'a migration that was made on SQLite': async (modules) => {
      const maker = await (await releases('sqlite'))(modules);
      await maker.make('first');
      const release = await (await releases(kind, maker.place))(modules);
      await release.up();
      return release;
    },
  };

  for (const [way, build] of Object.entries(WAYS)) {
    it(`reach the database through ${way}`, async () => {
      const schema = `billing_${randomBytes(4).toString('hex')}`;
      const { database, left } = await build(shop(schema));
      const [{ query }, at] = [database, kind === 'sqlite' ? '' : `${schema}.`];
      assert.deepEqual(await left(), []);
      await query(`insert into customers values ('${UUID}', 'Ann')`);
      await query(`insert into ${at}labels values ('red', 'Red')`);
      const invoice = `insert into ${at}invoices (customer_id, total, big) values ('${UUID}', '123456789012345678.90', 9007199254740993)`;
      const pair = `insert into ${at}labelled (invoice_id, label_id) values (1, 'red')`;
      for (const text of [invoice, pair]) {
        await query(text);
        assert.match((await failureOf(() => query(text))).message, /unique|duplicate/i);
      }
      assert.deepEqual(
        await values(
          database,
          `select total, concat(big, '') as big, concat(due_on, '') as due, deleted_at from ${at}invoices where tax = 1.5`,
        ),
        ['123456789012345678.90', '9007199254740993', '2024-02-29', null],
      );
      await query('delete from customers');
      assert.deepEqual(await query(`select 1 from ${at}invoices union all select 1 from ${at}labelled`), []);
      await failureOf(() => query('select 1 from elsewhere'));
    });

    it(`keep names apart and wide rows small through ${way}`, async () => {
      const key = (name) => ({ relations: { to: belongsTo('wide', name) } });
      const { database, left } = await build({
        ...table('wide', { ...strings(70), s0: field.string({ optional, unique: true }) }),
        ...table('narrow', strings(45, { max: 50 })),
        ...table(
          'usr',
          { role_name: field.string({ unique: true }), role_key: field.int() },
          key('role_key'),
        ),
        ...table('usr_role', { name: field.string({ unique: true }), key: field.int() }, key('key')),
      });
      assert.deepEqual(await left(), []);
      await database.query(`insert into wide (s69) values ('${'é'.repeat(255)}')`);
      await database.query("insert into usr values (1, 'a', 1)");
      await database.query("insert into usr_role values (1, 'a', 1)");
      for (const name of ['usr', 'usr_role']) {
        await failureOf(() => database.query(`insert into ${name} values (2, 'a', 1)`));
        await failureOf(() => database.query(`insert into ${name} values (2, 'b', 2)`));
      }
    });
  }

  it("let 'sync models' add many strings, and fill a new column by uuid", async () => {
    const notes = (fields) => ({ modules: table('notes', fields, { id: field.uuid(), naming }) });
    const { database } = await start(kind, notes(strings(30, { max: 50 })));
    await database.query(`insert into notes (id) values ('${UUID}'), ('${randomUUID()}')`);
    await start(
      database,
      notes({ ...strings(45, { max: 50 }), apiKey: field.uuid({ default: randomUUID }) }),
    );
    assert.deepEqual(await values(database, 'select count(distinct api_key) from notes'), ['2']);
  });

  it('follow a change of onDelete, there and back', async () => {
    const next = await releases(kind);
    const first = await next(league());
    await first.migrate();
    const { query } = first.database;
    await query('insert into teams (id) values (1), (2), (3)');
    await query('insert into players (team) values (1), (2), (3)');
    await (await next(league('cascade'))).migrate();
    await query('delete from teams where id = 1');
    await (await next(league('set null'))).migrate();
    await query('delete from teams where id = 2');
    const last = await next(league());
    await last.migrate();
    await failureOf(() => query('delete from teams'));
    assert.deepEqual(
      [await values(first.database, 'select team from players order by id'), await last.left()],
      [[null, '3'], []],
    );
    await last.down();
    await query('delete from teams');
  });

  it('widen an id together with the keys to it, and name an id of another kind', async () => {
    const next = await releases(kind);
    await (await next(league())).migrate();
    const wide = await next(league(undefined, field.bigint()));
    await wide.migrate();
    const { query } = wide.database;
    await query("insert into teams (name) values ('numbered')");
    await query('insert into teams (id) values (5000000000)');
    await query('insert into players (team) values (5000000000)');
    await failureOf(() => query('insert into players (team) values (7)'));
    assert.deepEqual(await wide.left(), []);
    const other = await next(table('teams', { name: field.string({ optional }) }, { id: field.uuid() }));
    assert.match((await other.migrate()).commented[0], /primary key of teams by hand/);
  });

  it('rename columns, widen decimals, and add and remove indexes', async () => {
    const next = await releases(kind);
    const fields = (precision, scale) => ({
      unitPrice: field.decimal({ precision, scale, index: true }),
      code: field.int(),
    });
    const first = await next(table('items', fields(8, 1)));
    await first.migrate();
    const { query } = first.database;
    await query('insert into items values (1, 9.5, 1)');
    await query('create index items_code_id_idx on items (code, id)');
    const indexes = [{ fields: ['code', 'unitPrice'], unique: true }];
    const second = await next(table('items', fields(20, 2), { naming, indexes }));
    assert.deepEqual((await second.migrate()).commented, []);
    assert.deepEqual(
      [await values(first.database, 'select unit_price from items'), await second.left()],
      [['9.50'], []],
    );
    const twin = "insert into items values (2, '9.50', 1)";
    await failureOf(() => query(twin));
    const { steps } = await (await next(table('items', fields(20, 2), { naming }))).migrate();
    assert.match(steps.join('\n'), /^Remove the index items_code_unit_price_\w+_key$/);
    await query(twin);
  });

  it("know an index as Ravel's after its column was renamed", async () => {
    const next = await releases(kind);
    const items = (unique, options) => next(table('items', { partNo: field.int({ unique }) }, options));
    await (await items(true)).migrate();
    await (await items(true, { naming })).migrate();
    const last = await items(false, { naming });
    assert.deepEqual((await last.migrate()).steps, ['Remove the index items_partNo_key']);
    await last.database.query('insert into items (part_no) values (1), (1)');
  });

  it('change a type together with its null, as often as that is asked for', async () => {
    const next = await releases(kind);
    for (const [round, size] of [
      field.int(),
      field.float({ optional }),
      field.int(),
      field.float({ optional }),
    ].entries()) {
      const release = await next(table('items', { size }));
      uncomment((await release.make(`round-${round}`)).file);
      await release.up();
      assert.deepEqual(await release.left(), []);
    }
  });

  it('stop a cascade when its relation is removed', async () => {
    const next = await releases(kind);
    await (await next(league('cascade'))).migrate();
    const last = await next({
      ...table('players', { team: field.int({ optional }) }),
      ...table('teams', { name: field.string({ optional }) }),
    });
    await last.migrate();
    const { query } = last.database;
    await query('insert into teams (id) values (1)');
    await query('insert into players (team) values (1)');
    await query('delete from teams');
    assert.deepEqual(await values(last.database, 'select team from players'), ['1']);
  });

  it('refer to a table that Ravel does not manage, and leave that table alone', async () => {
    const people = table(
      'people',
      { gone: field.int() },
      { managed: false, relations: { notes: hasMany('notes', 'person') } },
    );
    const release = await (await releases(kind))({ ...people, ...table('notes', { person: field.int() }) });
    const { query } = release.database;
    await query(`create table people (id ${kind === 'mysql' ? 'int unsigned' : 'integer'} primary key)`);
    await query('create table ravel_things_v1 (id integer)');
    assert.deepEqual(
      [(await release.migrate()).steps, await release.left()],
      [['Create the table notes'], []],
    );
    await failureOf(() => query('insert into notes (person) values (1)'));
  });

  it('name a difference for as long as it is left', async () => {
    const next = await releases(kind);
    await (await next(table('items', { size: field.int() }))).migrate();
    const modules = table('items', { size: field.float() });
    const release = await next(modules);
    const { file } = await release.migrate();
    const left = ['Change items.size from integer to double precision'];
    assert.deepEqual(
      [await release.make('again'), await release.left()],
      [{ file: undefined, steps: [], commented: [], left }, left],
    );
    const app = appOn(release.database, { modules });
    const logs = captureLogs(app, 'warn');
    await app.start();
    assert.match(JSON.stringify(logs), /Change items\.size/);

    await release.down();
    uncomment(file);
    await release.up();
    await release.database.query('insert into items (size) values (2.5)');
    assert.deepEqual(
      [await values(release.database, 'select size from items'), await release.left()],
      [['2.5'], []],
    );
  });

  it('loosen a required column that no migration made only when that is uncommented', async () => {
    const release = await (await releases(kind))(table('items', { name: field.string() }));
    const { query } = release.database;
    await query(
      'create table items (id integer primary key, name varchar(255) not null, price numeric(6,2) not null, at time not null)',
    );
    const { file, steps, commented } = await release.migrate();
    assert.deepEqual([steps, commented[0]], [[], 'Allow null in items.price']);
    const insert = () => query("insert into items (id, name) values (1, 'a')");
    await failureOf(insert);
    await release.down();
    fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replace(/^.*dropColumn.*$/gm, ''));
    uncomment(file);
    await release.up();
    await insert();
  });
});

describeDatabases(
  'a limit on statements',
  (kind) => {
    it('does not stop a second migrate up from waiting', async () => {
      const place = folder({
        '1.js': 'exports.up = () => new Promise((resolve) => setTimeout(resolve, 2500));',
      });
      const database = await freshDatabase(kind);
      const limited = { register: (app) => database.register(app, 'db', { statement_timeout: 2000 }) };
      const { migrateUp } = require('../../dist/lib/models/migrations/index');
      const apps = [1, 2].map(() => appOn(limited, { modules: {} }));
      await Promise.all(apps.map((app) => app.init()));
      assert.deepEqual((await Promise.all(apps.map((app) => migrateUp(app, { folder: place })))).flat(), [
        '1',
      ]);
    });
  },
  ['postgres'],
);

describeDatabases(
  "MySQL's limit on an index",
  (kind) => {
    it('is an error that says what to change', async () => {
      const modules = table('items', strings(4), { indexes: [{ fields: ['s0', 's1', 's2', 's3'] }] });
      assert.match((await failureOf(() => start(kind, { modules }))).message, /lower their 'max'/);
    });
  },
  ['mysql'],
);

describe('an onDelete that cannot be carried out', () => {
  it('fails init()', async () => {
    const database = await freshDatabase('sqlite');
    const messageOf = async (modules) => (await failureOf(() => appOn(database, { modules }).init())).message;
    const teams = (onDelete) =>
      table('teams', { n: field.int() }, { relations: { all: hasMany('players', 'team', { onDelete }) } });
    assert.match(
      await messageOf({ ...teams('set null'), ...table('players', { team: field.int() }) }),
      /players\.team .* has to be optional/,
    );
    assert.match(await messageOf({ ...league('cascade'), ...teams('restrict') }), /one side only/);
  });
});
