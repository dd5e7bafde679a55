import assert from 'node:assert/strict';
import fs from 'node:fs';
import path from 'node:path';
import { belongsTo, field, Model } from 'ravel/models';
import { SQLiteProvider } from 'ravel/providers/sqlite';
import sinon from 'sinon';
import { makeMigration, migrateUp } from '../../dist/lib/models/migrations/index';
import { createApp } from '../support/app';
import { describeDatabases, freshDatabase } from '../support/databases';
import { folder } from '../support/folder';
import { compile } from '../support/run';
import { failureOf, until } from '../support/wait';
import { releases, uncomment } from './releases';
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
