import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { belongsTo, field, Model } from 'ravel/models';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import sinon from 'sinon';
import { makeMigration, migrateUp } from '../../dist/lib/models/migrations/index';
import { createApp } from '../support/app';
import { describeDatabases, freshDatabase, sql } from '../support/databases';
import { folder } from '../support/folder';
import { compile } from '../support/run';
import { failureOf, until } from '../support/wait';
import { releases, running, uncomment } from './releases';
import { codeOf, league, Tags } from './support';

const items = (fields, options = undefined) => ({ items: class extends Model('items', fields, options) {} });

describeDatabases('migrations', (kind) => {
  it('are made from the models, applied, listed and undone', async () => {
    const release = await (await releases(kind))(league);
    assert.deepEqual([await release.status(), await release.down()], [[], []]);
    const { file, commented } = await release.make('first tables');
    assert.match(path.basename(file), /^\d{14}-first-tables\.js$/);
    assert.deepEqual([commented, await release.status()], [[], ['pending']]);
    assert.equal((await failureOf(() => release.make('again'))).reason, 'RAVEL_MIGRATION_PENDING');

    const name = path.basename(file, '.js');
    assert.deepEqual(
      [await release.up(), await release.up(), await release.status()],
      [[name], [], ['applied']],
    );
    assert.equal((await release.make('nothing')).file, undefined);
    assert.equal(await codeOf(() => release.model('players').create({ name: 'ann', teamId: 9 })), 409);
    assert.deepEqual([await release.down(), await release.status()], [[name], ['pending']]);
    await failureOf(() => release.database.query('select 1 from players'));
  });

  it('run on any database, whichever they were made on', async () => {
    const maker = await (await releases('sqlite'))(league);
    await maker.make('first');
    const release = await (await releases(kind, maker.place))(league);
    await release.up();
    assert.equal((await release.make('nothing')).file, undefined);
  });

  it('add, widen and loosen, and can undo that', async () => {
    const next = await releases(kind);
    const first = await next({
      tags: Tags,
      ...items({
        name: field.string({ max: 3, unique: true }),
        size: field.int(),
        oldTagId: field.int({ optional: true }),
      }),
    });
    await first.make('one');
    await first.up();
    await first.model('items').create({ name: 'a', size: 1 });

    const fields = {
      name: field.string({ max: 30, index: true }),
      size: field.int({ optional: true, max: 2 ** 40 }),
      oldTagId: field.int({ optional: true }),
      tagId: field.int({ optional: true }),
      note: field.text({ default: "it's\n\u2028?" }),
      needed: field.int(),
    };
    const relations = { tag: belongsTo('tags', 'tagId'), oldTag: belongsTo('tags', 'oldTagId') };
    const second = await next({ tags: Tags, ...items(fields, { relations, timestamps: true }) });
    await second.make('two');
    await second.up();
    const model = second.model('items');
    const old = await model.get(1);
    assert.deepEqual([old.note, old.needed, old.createdAt instanceof Date], ["it's\n\u2028?", null, true]);
    await model.create([
      { name: 'a', needed: 1 },
      { name: 'much longer', size: 2 ** 40, needed: 1 },
    ]);
    assert.equal(await codeOf(() => model.update(1, { tagId: 9 })), 409);
    if (kind !== 'sqlite') assert.equal(await codeOf(() => model.update(1, { oldTagId: 9 })), 409);
    assert.equal((await second.make('nothing')).file, undefined);

    await model.deleteWhere({ id: { gt: 1 } });
    await second.down();
    assert.deepEqual(await first.model('items').list(), [{ id: 1, name: 'a', size: 1, oldTagId: null }]);
    assert.equal(await codeOf(() => first.model('items').create({ name: 'a', size: 1 })), 409);
  });

  it('drop no data until their author uncomments the step', async () => {
    const next = await releases(kind);
    const fields = {
      name: field.string(),
      old: field.string({ unique: true }),
      tagId: field.int({ optional: true }),
    };
    const first = await next({
      tags: Tags,
      ...items(fields, { relations: { tag: belongsTo('tags', 'tagId') } }),
    });
    await first.database.query('create table by_hand (id integer)');
    await first.make('one');
    await first.up();
    await first.model('items').create({ name: 'a', old: 'kept' });
    await first.database.query('alter table items add column extra decimal(5,2) not null default 1');

    const second = await next(items({ name: field.string() }));
    const { file, commented } = await second.make('two');
    assert.deepEqual(
      commented,
      ['column items.old', 'column items.tagId', 'column items.extra', 'table tags'].map(
        (what) => `Remove the ${what}, and its data`,
      ),
    );
    await second.up();
    await second.model('items').delete((await second.model('items').create({ name: 'b' })).id);
    assert.deepEqual(
      [(await first.model('items').get(1)).old, await first.model('tags').count()],
      ['kept', 0],
    );
    assert.equal((await second.make('nothing')).file, undefined);

    await second.down();
    uncomment(file);
    await second.up();
    assert.deepEqual(Object.keys((await second.database.query('select * from items'))[0]), ['id', 'name']);
    await failureOf(() => second.database.query('select 1 from tags'));
  });

  it('run once when replicas start together', async () => {
    const place = folder({
      '1-table.js': "exports.up = (db) => db.schema.createTable('runs').addColumn('n', 'integer').execute();",
      '2-row.mjs': 'export default { up: (db, { sql }) => sql`insert into runs values (1)`.execute(db) };',
      '2-row.d.ts': '',
      'README.md': '',
    });
    const next = await releases(kind, place);
    const replicas = await Promise.all([1, 2, 3, 4].map(() => next({})));
    const applied = await Promise.all(replicas.map((each) => each.up()));
    assert.deepEqual(
      [applied.flat(), (await replicas[0].database.query('select n from runs')).length],
      [['1-table', '2-row'], 1],
    );
    assert.match((await failureOf(replicas[0].down)).message, /2-row failed: it exports no down/);

    // An older release still starts.
    fs.rmSync(path.join(place, '2-row.mjs'));
    assert.deepEqual([await replicas[0].up(), await replicas[0].status()], [[], ['applied', 'missing']]);
  });

  it('name the one that fails, and record only what stands', async () => {
    const place = folder({
      '1-good.js': "exports.up = (db) => db.schema.createTable('runs').addColumn('n', 'integer').execute();",
      '2-bad.js': 'exports.up = (db, { sql }) => sql`select * from nowhere`.execute(db);',
    });
    const release = await (await releases(kind, place))({});
    const error = await failureOf(release.up);
    assert.deepEqual(
      [error.reason, /2-bad failed: .*nowhere/.test(error.message)],
      ['RAVEL_MIGRATION_FAILED', true],
    );
    assert.deepEqual(await release.status(), [kind === 'mysql' ? 'applied' : 'pending', 'pending']);
    fs.writeFileSync(path.join(place, '3-empty.js'), '');
    assert.equal((await failureOf(release.up)).reason, 'RAVEL_MIGRATION_INVALID');
  });
});

describeDatabases(
  'migrations that run together',
  (kind) => {
    async function releaseOf(tables, ...migrations) {
      const files = migrations.map((statements, n) => [`${n}.js`, running(...[statements].flat())]);
      const release = await (await releases(kind, folder(Object.fromEntries(files))))({});
      await release.database.query(tables);
      return release;
    }
    const FAILS = 'select * from nowhere';
    const STAGES = "create type stage as enum ('open'); create table tickets (stage stage)";
    const ADDS = "alter type stage add value 'parked'";
    const USES = ["insert into tickets values ('open')", "insert into tickets values ('parked')"];
    const BOOKS = `create table shelves (id int primary key); insert into shelves values (1);
      create table books (shelf int references shelves deferrable initially deferred); insert into books values (null)`;

    it('are split before one that uses a new enum value, with a warning', async () => {
      const { up, warnings, database } = await releaseOf(STAGES, ADDS, 'select 1', USES, 'select 1');
      assert.deepEqual(await up(), ['0', '1', '2', '3']);
      assert.match(warnings.join('\n'), /^2 uses an enum value.*$/);
      assert.equal((await database.query('select * from tickets')).length, 2);
    });

    it('say what stands when they fail after a split', async () => {
      const { up, status } = await releaseOf(STAGES, ADDS, USES, FAILS);
      assert.match((await failureOf(up)).message, /2 failed.* up to 0 stay applied/);
      assert.deepEqual(await status(), ['applied', 'pending', 'pending']);
    });

    it('are not split where a commit is not needed, or would not help', async () => {
      for (const [tables, ...migrations] of [
        [STAGES, ADDS, 'select 1', FAILS],
        [STAGES, 'select 1', 'select 1', [ADDS, ...USES]],
        [BOOKS, 'update books set shelf = 1', 'alter table books alter shelf set not null', FAILS],
      ]) {
        const { up, status, warnings } = await releaseOf(tables, ...migrations);
        assert.match((await failureOf(up)).message, /2 failed.* Nothing of this run was kept/);
        assert.deepEqual([await status(), warnings], [['pending', 'pending', 'pending'], []]);
      }
    });

    it('keep a deferred key deferred', async () => {
      const { up } = await releaseOf(
        BOOKS,
        'update books set shelf = 1',
        ['update books set shelf = 2', 'insert into shelves values (2)'],
        'update books set shelf = 3',
        'insert into shelves values (3)',
      );
      assert.equal((await up()).length, 4);
    });

    it("don't inherit each other's local settings and temporary tables", async () => {
      const scratch = 'create temp table scratch (n int) on commit drop';
      const { up, database } = await releaseOf(
        'create schema other',
        [scratch, 'set local search_path = other'],
        [scratch, 'create table plain (n int)'],
      );
      await up();
      assert.deepEqual(await database.query('select * from public.plain'), []);
    });
  },
  ['postgres'],
);

describeDatabases(
  'a new column with a default',
  (kind) => {
    const TEXT = 'it\'s a\\b "é😀"\n?';

    for (const mode of ['STRICT_ALL_TABLES', 'STRICT_ALL_TABLES,NO_BACKSLASH_ESCAPES']) {
      it(`fills the rows under sql_safe_updates and ${mode}`, async () => {
        const next = await releases(kind);
        const fields = { size: field.int() };
        const first = await next(items(fields));
        await first.migrate();
        await first.model('items').create({ size: 1 });

        const defaults = { short: TEXT, quote: "it's", long: TEXT, data: { text: TEXT }, since: new Date(5) };
        const { app, migrate, model, database } = await next(
          items({
            ...fields,
            short: field.string({ default: defaults.short }),
            quote: field.string({ default: defaults.quote }),
            long: field.text({ default: defaults.long }),
            data: field.json({ default: defaults.data }),
            since: field.date({ default: defaults.since }),
          }),
        );
        const inSession = (text) => app.db.scoped(({ transaction }) => sql(transaction.db, text));
        await inSession(`set session sql_mode = '${mode}', sql_safe_updates = 1`);
        await migrate();
        assert.equal(Number((await inSession('select @@sql_safe_updates as isOn'))[0].isOn), 1);
        await database.query('insert into items (size) values (2)');
        assert.deepEqual(await model('items').list(), [
          { id: 1, size: 1, ...defaults },
          { id: 2, size: 2, ...defaults, since: null },
        ]);
      });
    }

    it('is added without copying the table', async () => {
      const next = await releases(kind);
      await (await next(items({ size: field.int() }))).migrate();
      const { migrate, database } = await next(
        items({
          size: field.int(),
          name: field.string({ default: TEXT }),
          state: field.enum(['new', 'old'], { default: 'new' }),
          day: field.dateOnly({ default: '2024-02-29' }),
          price: field.decimal({ precision: 6, scale: 2, default: '1.5' }),
        }),
      );
      // MySQL rebuilds an empty table, since that costs nothing.
      await database.query('insert into items (size) values (1)');
      const [{ name, version }] = await database.query('select database() as name, version() as version');
      const tables = /mariadb/i.test(version) ? 'innodb_sys_tables' : 'innodb_tables';
      const storage = () =>
        database.query(`select space from information_schema.${tables} where name = '${name}/items'`);
      const before = await storage();
      await migrate();
      assert.deepEqual([await storage(), before.length], [before, 1]);
    });
  },
  ['mysql'],
);

describe("migrations on SQLite's file", () => {
  it('wait while another process sets a new file up', async () => {
    const database = await freshDatabase('sqlite');
    let opens;
    const setup = (app) => (opens = sinon.stub(database.register(app), 'prelisten').callThrough());
    const app = createApp({ setup });
    await app.init();
    opens.onFirstCall().throws(new Error('Not opened.', { cause: { code: 'SQLITE_BUSY' } }));
    assert.deepEqual([await migrateUp(app, { folder: folder() }), opens.callCount], [[], 2]);
  });

  it("wait for the lock beyond the provider's acquireTimeout", async () => {
    const database = await freshDatabase('sqlite');
    let begins;
    const setup = (app) =>
      (begins = sinon.spy(database.register(app, 'db', { acquireTimeout: 20 }), 'getTransactionConnection'));
    const app = createApp({ setup });
    await app.init();
    const other = new (require('better-sqlite3'))(database.options.filename);
    other.exec('pragma journal_mode = wal; begin immediate');
    const running = migrateUp(app, { folder: folder({ '1.js': 'exports.up = async () => {};' }) });
    await until(() => begins.callCount > 2);
    other.close();
    assert.deepEqual(await running, ['1']);
  });
});

describe('a generated migration', () => {
  it('compiles strictly, with its steps commented or not', async function () {
    this.timeout(90_000);
    const next = await releases('sqlite');
    const first = await next({
      ...league,
      ...items({ name: field.string(), old: field.int({ optional: true }) }),
    });
    const files = {};
    const keep = async (release, name) => {
      const { file } = await release.make(name, { language: 'ts' });
      files[`${name}.ts`] = fs.readFileSync(file, 'utf8');
      uncomment(file);
      files[`${name}-uncommented.ts`] = fs.readFileSync(file, 'utf8');
      fs.rmSync(file);
    };
    await keep(first, 'tables');
    await first.make('tables');
    await first.up();
    await keep(await next({ ...league, ...items({ name: field.int() }) }), 'risky');
    await keep(await next({ ...league, ...items({ name: field.string() }, { timestamps: true }) }), 'stamps');
    const exact = { total: field.decimal({ precision: 20, scale: 2 }), tagId: field.int() };
    const relations = { tag: belongsTo('tags', 'tagId', { onDelete: 'cascade' }) };
    await keep(
      await next({ ...league, ...items(exact, { id: field.uuid(), schema: 'shop', relations }) }),
      'exact',
    );
    const { stdout, code } = await compile(files, {
      version: 7,
      options: { noUnusedParameters: true, noEmit: true },
    });
    assert.deepEqual([stdout, code], ['', 0]);
  });

  it('follows the earlier ones when the database is in memory', async () => {
    const options = { folder: path.join(folder(), 'new'), language: 'js', format: 'commonjs' };
    const make = async (modules, name) => {
      const app = createApp({ modules, setup: (each) => new SQLiteProvider(each) });
      await app.init();
      return makeMigration(app, name, options);
    };
    await make({ tags: Tags }, 'z');
    const { steps, file } = await make({ tags: Tags, ...items({ n: field.int() }) }, '../a');
    assert.deepEqual(
      [steps, fs.readdirSync(options.folder).sort()[1]],
      [['Create the table items'], path.basename(file)],
    );
    assert.equal((await failureOf(() => make({}, '..'))).reason, 'RAVEL_BAD_ARGUMENT');
  });
});
