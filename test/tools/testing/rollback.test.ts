import assert from 'node:assert/strict';
import { mapping, Module, postclose, postinit, prelisten, Routes, transaction, validate } from 'ravel';
import { testApp } from 'ravel/testing';
import { z } from 'zod';
import { createApp } from '../../support/app';
import { describeDatabases, freshDatabase, sql } from '../../support/databases';

const insert = (db, n) =>
  db.scoped((ctx) => sql(ctx.transaction.db, `insert into notes values (${Number(n)})`));

@transaction
class Notes extends Routes {
  committed = [];

  constructor() {
    super('/notes');
  }

  @mapping('POST')
  @validate({ response: z.object({ n: z.number().max(99) }) })
  async add(ctx) {
    const { n } = ctx.request.body;
    await insert(this.db, n);
    await this.db.afterCommit(() => this.committed.push(n));
    return { n };
  }

  @mapping('GET')
  async all(ctx) {
    const rows = await sql(ctx.transaction.db, 'select n from notes order by n');
    return { stored: rows.map(({ n }) => n), committed: this.committed.toSorted() };
  }
}

describeDatabases('testApp with rollback', (kind) => {
  let database;
  const appWith = (modules = {}) => createApp({ modules, routes: [Notes], setup: database.register });
  const add = async (t, n) => (await t.fetch('/notes', { json: { n } })).status;
  const state = async (t) => (await t.fetch('/notes')).json();

  beforeEach(async () => {
    database = await freshDatabase(kind);
    await database.query('create table notes (n integer primary key)');
  });

  it('lets requests see writes and run their after-commit work, and keeps none', async () => {
    const t = await testApp(appWith(), { rollback: true });
    assert.deepEqual(await Promise.all([1, 2, 3].map((n) => add(t, n))), [201, 201, 201]);
    assert.deepEqual(await state(t), { stored: [1, 2, 3], committed: [1, 2, 3] });
    await t.close();
    assert.deepEqual(await database.query('select n from notes'), []);
  });

  it('undoes a request alone, when its SQL fails or its response breaks the schema', async () => {
    const t = await testApp(appWith(), { rollback: true });
    assert.deepEqual(
      [await add(t, 1), await add(t, 1), await add(t, 100), await add(t, 2)],
      [201, 500, 500, 201],
    );
    assert.deepEqual(await state(t), { stored: [1, 2], committed: [1, 2] });
  });

  it("covers hooks and the test's own writes, however the app is closed", async () => {
    class Seeds extends Module {
      @postinit first() {
        return insert(this.db, 1);
      }
      @prelisten second() {
        return insert(this.db, 2);
      }
      @postclose last() {
        return insert(this.db, 4);
      }
    }
    const app = appWith({ seeds: Seeds });
    const t = await testApp(app, { rollback: true });
    await insert(app.db, 3);
    assert.deepEqual((await state(t)).stored, [1, 2, 3]);
    await app.close();
    assert.deepEqual(await database.query('select n from notes'), []);
  });

  it('holds after a hook has made a table', async () => {
    class Schema extends Module {
      @prelisten create() {
        return this.db.scoped((ctx) =>
          sql(ctx.transaction.db, 'create table if not exists extra (n integer)'),
        );
      }
    }
    const t = await testApp(appWith({ schema: Schema }), { rollback: true });
    assert.equal(await add(t, 1), 201);
    await t.close();
    assert.deepEqual(await database.query('select n from notes'), []);
  });

  it('is off by default', async () => {
    const t = await testApp(appWith());
    await add(t, 1);
    await t.close();
    assert.deepEqual(await database.query('select n from notes'), [{ n: 1 }]);
  });
});
