import assert from 'node:assert/strict';
import { sql } from '../support/databases';
import { folder } from '../support/folder';
import { failureOf } from '../support/wait';
import { releases, running } from './releases';

const TABLES = [
  'create table teams (id integer primary key, parent integer references teams on delete cascade)',
  'create table players (team integer references teams (id) on delete cascade on update cascade)',
  'create table fans (team integer references teams on delete set null)',
  'create table debts (team integer references teams)',
  'insert into teams values (1, null), (2, 1), (3, 2), (4, null)',
  'insert into players values (1), (3), (4)',
  'insert into fans values (2)',
];
const rebuild = (where = '') => [
  'PRAGMA foreign_keys=OFF',
  'BEGIN TRANSACTION',
  'create table teams2 (id integer primary key, parent integer references teams on delete cascade, name text)',
  `insert into teams2 (id, parent) select * from teams ${where}`,
  'drop table teams',
  'alter table teams2 rename to teams',
  'pragma foreign_key_check',
  'COMMIT',
  'pragma foreign_keys = on',
];

async function releaseWith(files, tables = TABLES) {
  const release = await (await releases('sqlite', folder(files)))({});
  for (const text of tables) await release.database.query(text);
  const values = async (text) => (await release.database.query(text)).flatMap(Object.values);
  return { ...release, values };
}

describe('a migration on SQLite', () => {
  for (const [title, statements] of [
    ["follows SQLite's recipe", rebuild()],
    ['leaves the pragma out', rebuild().slice(2, 6)],
  ]) {
    it(`keeps the rows that refer to a table when it ${title}`, async () => {
      const { up, values, app } = await releaseWith({ '1.js': running(...statements) });
      await up();
      assert.deepEqual(await values('select * from players union all select * from fans'), [1, 3, 4, 2]);
      const insert = () =>
        app.db.scoped(({ transaction }) => sql(transaction.db, 'insert into debts values (9)'));
      assert.match((await failureOf(insert)).message, /FOREIGN KEY/);
    });
  }

  it('keeps nothing of a run that breaks a foreign key', async () => {
    const files = {
      '1.js': running('insert into fans values (4)'),
      '2.js': running(...rebuild('where id < 4')),
    };
    const { up, values, status } = await releaseWith(files);
    assert.match((await failureOf(up)).message, /2 failed: .*rows of players refer to no row of teams \(1\)/);
    assert.deepEqual([await values('select * from fans'), await status()], [[2], ['pending', 'pending']]);
  });

  it('still cascades, sets null and restricts', async () => {
    const changes = running('delete from teams where id = 1', 'update teams set id = 5');
    const { up, values } = await releaseWith({ '1.js': running(...rebuild()), '2.js': changes });
    await up();
    const rows = 'select id from teams union all select * from players union all select * from fans';
    assert.deepEqual(await values(rows), [5, 5, null]);
    const owing = await releaseWith({ '1.js': running('insert into debts values (4)', 'delete from teams') });
    assert.match((await failureOf(owing.up)).message, /rows of debts/);
  });

  it('is not held up by keys that were broken before it', async () => {
    const orphan = ['create table old (team integer references gone (id))'];
    const { up, database } = await releaseWith({ '1.js': running(...rebuild()) }, [...TABLES, ...orphan]);
    const db = new (require('better-sqlite3'))(database.options.filename);
    db.exec('pragma foreign_keys = off; insert into debts values (99); insert into old values (1)').close();
    assert.deepEqual(await up(), ['1']);
  });

  it('can rebuild one column, keeping the rest of a table that was written by hand', async () => {
    const source = `exports.up = async (db, { rebuildColumn }) => {
      await rebuildColumn('odd one', 'a, b', { type: 'decimal text(20, 2)' });
      await rebuildColumn('odd one', 'team', { references: 'teams.id', onDelete: 'set null' });
      await rebuildColumn('odd one', 'other', { references: null });
    };`;
    const { up, values } = await releaseWith({ '1.js': source }, [
      ...TABLES,
      `CREATE TABLE [odd one] (id integer primary key autoincrement, -- it's (a comment,
        "a, b" NUMERIC(10, 2) NOT NULL DEFAULT 0, note text default ')' check (note <> 'x,y'), twice as (id * 2),
        team int, other int CONSTRAINT o REFERENCES teams(id) ON DELETE SET NULL not null,
        CONSTRAINT t FOREIGN KEY ([team]) REFERENCES teams (id) ON DELETE NO ACTION)`,
      'create index by_note on "odd one" (note)',
      'create view notes as select note from "odd one"',
      'create trigger noted after insert on "odd one" begin insert into fans values (1); end',
      'insert into "odd one" ("a, b", team, other) values (9.5, 4, 4), (-10, 4, 4), (1, 4, 4)',
      'delete from "odd one" where id = 3',
    ]);
    await up();
    await values('insert into "odd one" ("a, b", other) values (\'1.00\', 99)');
    assert.deepEqual(await values('select twice, "a, b" from "odd one"'), [
      2,
      '9.50',
      4,
      '-10.00',
      8,
      '1.00',
    ]);
    assert.deepEqual(await values('select "from", on_delete from pragma_foreign_key_list(\'odd one\')'), [
      'team',
      'SET NULL',
    ]);
    assert.deepEqual(
      await values(
        "select count(*) from fans union all select count(*) from notes union all select name from pragma_index_list('odd one')",
      ),
      [5, 3, 'by_note'],
    );
    assert.match((await failureOf(() => values('update "odd one" set note = \'x,y\''))).message, /CHECK/);
    assert.match((await failureOf(() => values('update "odd one" set other = null'))).message, /NOT NULL/);
  });
});
