// Migrations on tables, indexes and views that Ravel didn't make.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { belongsTo, field } from 'ravel/models';
import { describeDatabases } from '../support/databases';
import { folder } from '../support/folder';
import { failureOf } from '../support/wait';
import { releases, table, uncomment } from './releases';

const optional = true;

/** A release with these Models, on a database where the statements have run. */
async function takeOver(kind, statements, modules, place = undefined) {
  const release = await (await releases(kind, place))(modules);
  for (const statement of statements) await release.database.query(statement);
  return { ...release, query: release.database.query };
}

const LINKS =
  'create table links (id integer primary key, token varchar(40) not null, url varchar(40) not null)';
const links = (options = {}) =>
  table('links', { token: field.string({ max: 40 }), url: field.string({ max: 40, ...options }) });

describeDatabases('taking a table over', (kind) => {
  const indexes = [
    'create index links_token_idx on links (token)',
    'create unique index links_url_key on links (url)',
  ];
  const on = kind === 'mysql' ? ' on links' : '';

  it("keeps the indexes that are named like Ravel's", async () => {
    const { migrate, left, query } = await takeOver(kind, [LINKS, ...indexes], links());
    assert.deepEqual([(await migrate()).file, await left()], [undefined, ['Remove the index links_url_key']]);
    for (const name of ['links_token_idx', 'links_url_key']) await query(`drop index ${name}${on}`);
  });

  it("doesn't count an index as made by a down, a comment or a step written by hand", async () => {
    const unique = "db.schema.createIndex('links_url_key').on('links').columns(['url']).unique().execute()";
    const place = folder({
      '1.js': `exports.down = async (db) => { await ${unique}; };
        exports.up = async (db) => {
          // await ${unique};
          /* await ${unique}; */
          await db.schema.createIndex('links_token_idx').on('links').column('token').execute();
        };`,
    });
    const { up, make } = await takeOver(kind, [LINKS, indexes[1]], links(), place);
    await up();
    assert.deepEqual((await make('next')).steps, []);
  });

  it('drops an index that an earlier release wrote a migration for, once', async () => {
    const place = folder({
      '1.js': `"use strict";
        exports.down = exports.up = void 0;
        const up = async (db) => {
          await db.schema
            .createIndex("links_url_key")
            .on("links")
            .columns([ "url" ])
            .unique()
            .execute();
        };
        exports.up = up;
        const down = async (db) => {
          await db.schema.dropIndex("links_url_key").on("links").execute();
        };
        exports.down = down;`,
    });
    const { up, migrate, query } = await takeOver(kind, [LINKS], links(), place);
    await up();
    assert.deepEqual((await migrate()).steps, ['Remove the index links_url_key']);
    await query(indexes[1]);
    assert.deepEqual((await migrate()).steps, []);
  });

  it('drops an index that a migration in TypeScript made', async () => {
    const next = await releases(kind);
    const first = await next(links({ index: true }));
    await first.make('first', { language: 'ts' });
    await first.up();
    const { steps } = await (await next(links())).migrate();
    assert.deepEqual(steps, ['Remove the index links_url_idx']);
  });

  const teams = (key) => [
    'create table teams (id integer primary key, name varchar(255))',
    'create table clubs (id integer primary key)',
    `create table players (id integer primary key, team integer, constraint theirs foreign key (team) references ${key})`,
  ];
  const league = {
    ...table('teams', { name: field.string({ optional }) }),
    ...table(
      'players',
      { team: field.int({ optional }) },
      { relations: { of: belongsTo('teams', 'team', { onDelete: 'cascade' }) } },
    ),
  };

  it("keeps the rest of a foreign key when a relation changes the key's onDelete", async () => {
    const timing = kind === 'mysql' ? '' : 'deferrable initially deferred';
    const { migrate, query, app, model } = await takeOver(
      kind,
      teams(`teams (id) on update cascade ${timing}`),
      league,
    );
    await migrate();
    await query('insert into teams (id) values (1)');
    await query('insert into players values (1, 1)');
    await query('update teams set id = 2');
    if (timing) {
      await app.db.scoped(async () => {
        await model('players').update(1, { team: 3 });
        await model('players').update(1, { team: 2 });
      });
    }
    await query('delete from teams');
    assert.deepEqual(await query('select * from players'), []);
  });

  it('keeps a foreign key that leads to another table than the relation does', async () => {
    const { migrate, query, left } = await takeOver(kind, teams('clubs (id)'), league);
    await migrate();
    await query('insert into teams (id) values (1)');
    await failureOf(() => query('insert into players values (1, 1)'));
    assert.match(String(await left()), /Make players\.team refer to teams/);
  });

  it('keeps the default, check and collation of a column that it widens', async () => {
    const collation = { postgres: 'collate "POSIX"', mysql: 'collate utf8mb4_unicode_ci', sqlite: '' }[kind];
    const { migrate, query, left } = await takeOver(
      kind,
      [
        `create table notes (id integer primary key, body varchar(2000),
          state varchar(5) ${collation} not null default 'it''s' check (state <> 'bad'))`,
      ],
      table('notes', {
        body: field.string({ max: 2000, optional }),
        state: field.string({ max: 20, generated: true }),
      }),
    );
    const { steps } = await migrate();
    assert.deepEqual(steps, kind === 'sqlite' ? [] : ['Change notes.state from varchar(5) to varchar(20)']);
    await query('insert into notes (id) values (1)');
    await failureOf(() => query("insert into notes (id, state) values (2, 'bad')"));
    assert.deepEqual([await query('select state from notes'), await left()], [[{ state: "it's" }], []]);
    if (kind === 'sqlite') return;
    const [{ name }] = await query(`select collation_name as name from information_schema.columns
      where table_name = 'notes' and column_name = 'state' ${kind === 'mysql' ? 'and table_schema = database()' : ''}`);
    assert.ok(collation.includes(name), name);
  });

  it('widens a column that a view reads, or names the view', async () => {
    const view = 'create view addresses as select url from links';
    const release = await takeOver(kind, [LINKS, view], links({ max: 80 }));
    const { file, commented } = await release.migrate();
    if (kind === 'postgres') {
      assert.match(String(commented), /links\.url .* \(view addresses\)/);
      await release.down();
      uncomment(file);
      assert.match((await failureOf(release.up)).message, /view addresses/);
      await release.query('drop view addresses');
      await release.up();
      await release.query(view);
    }
    await release.query(`insert into links values (1, 'a', '${'u'.repeat(80)}')`);
    assert.equal((await release.query('select url from addresses'))[0].url.length, 80);
  });
});

describeDatabases(
  'an invalid index',
  (kind) => {
    async function afterFailedBuild(modules) {
      const rows = "insert into links values (1, 'a', 'twin'), (2, 'b', 'twin')";
      const release = await takeOver(kind, [LINKS, rows], modules);
      await failureOf(() => release.query('create unique index concurrently "one\'s own" on links (url)'));
      assert.deepEqual(await release.left(), ["Rebuild the invalid index one's own"]);
      return release;
    }

    it('is rebuilt when a field relies on it', async () => {
      const { make, up, left, query } = await afterFailedBuild(links({ unique: true }));
      const { file } = await make('repair');
      assert.match((await failureOf(up)).message, /twin.* is duplicated/);
      await query('delete from links where id = 2');
      await up();
      assert.deepEqual(await left(), []);
      await failureOf(() => query("insert into links values (2, 'b', 'twin')"));

      const elsewhere = await takeOver(kind, [], {}, folder({ '1.js': fs.readFileSync(file, 'utf8') }));
      assert.deepEqual(await elsewhere.up(), ['1']);
    });

    it('is left to its author otherwise', async () => {
      const { migrate } = await afterFailedBuild(links());
      const { steps, commented } = await migrate();
      assert.deepEqual([steps, commented.length], [[], 1]);
    });
  },
  ['postgres'],
);
