import assert from 'node:assert/strict';
import * as mysql from 'drizzle-orm/mysql-core';
import * as sqlite from 'drizzle-orm/sqlite-core';
import { Kysely } from 'kysely';
import { Module } from 'ravel';
import { describeDatabases, freshDatabase } from '../support/databases';
import { loadBlock } from '../support/recipes';
import { start } from './support';

const PACKAGES = ['drizzle-orm', 'kysely'];

const DRIZZLE_TABLES = {
  mysql: mysql.mysqlTable('notes', { text: mysql.text() }),
  sqlite: sqlite.sqliteTable('notes', { text: sqlite.text() }),
};

/** For each recipe, the queries of its Module, made from the block for another database than PostgreSQL. */
const QUERIES = {
  drizzle: ({ drizzleOf }, module, kind) => ({
    add: (text) => drizzleOf(module).insert(DRIZZLE_TABLES[kind]).values({ text }),
    all: () => drizzleOf(module).select().from(DRIZZLE_TABLES[kind]),
  }),
  kysely({ dialectOf }, module) {
    const db = new Kysely({ dialect: dialectOf(module) });
    return {
      add: (text) => db.insertInto('notes').values({ text }).execute(),
      all: () => db.selectFrom('notes').selectAll().execute(),
    };
  },
};

describeDatabases('the recipe', (kind) => {
  for (const [recipe, queriesOf] of Object.entries(QUERIES)) {
    it(`for ${recipe} commits and rolls back with Ravel's transaction`, async () => {
      const isMain = kind === 'postgres';
      const { exports } = loadBlock(
        `docs/recipes/${recipe}.md`,
        isMain ? 'notes.ts' : `on-${kind}.ts`,
        PACKAGES,
      );
      const database = await freshDatabase(kind);
      await database.query(
        `create table notes (${isMain ? 'id serial primary key, ' : ''}text text not null)`,
      );
      const { app, notes: module } = await start(database, {
        modules: { notes: exports.default ?? class extends Module {} },
      });
      const notes = isMain ? module : queriesOf(exports, module, kind);

      const add = (text) =>
        app.db.scoped(async () => {
          await notes.add(text);
          assert.ok((await notes.all()).some((row) => row.text === text));
          if (text === 'undone') throw new Error('Changed my mind');
        });
      await Promise.all([add('kept'), assert.rejects(add('undone'), /Changed my mind/), add('kept too')]);
      const rows = await database.query('select text from notes order by text');
      assert.deepEqual(
        rows.map(({ text }) => text),
        ['kept', 'kept too'],
      );
      if (recipe === 'kysely' && !isMain)
        await assert.rejects(notes.all(), { reason: 'RAVEL_NO_TRANSACTION' });
    });
  }

  it('for seeding can be run twice', async () => {
    const { Tags, Posts } = loadBlock('docs/recipes/seeding.md', 'models.ts').exports;
    const Seeds = loadBlock('docs/recipes/seeding.md', 'seeds.ts').exports.default;
    const { seeds, posts, tags } = await start(kind, { modules: { tags: Tags, posts: Posts, seeds: Seeds } });
    await seeds.run();
    await seeds.run();
    const found = await posts.list({ include: ['tags'] });
    assert.deepEqual(
      found.map((post) => [post.slug, post.tags.map(({ name }) => name)]),
      [['welcome', ['news', 'help']]],
    );
    assert.equal(await tags.count(), 2);
  });
});
