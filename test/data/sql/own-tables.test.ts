import assert from 'node:assert/strict';
import { OwnTables } from '../../../dist/lib/data/sql';
import { createApp } from '../../support/app';
import { describeDatabases, freshDatabase, sql } from '../../support/databases';
import { internalsOf } from '../../support/internals';
import { failureOf } from '../../support/wait';

const NOTES = {
  name: 'ravel_notes_v1',
  create: (db) => db.schema.createTable('ravel_notes_v1').addColumn('n', 'integer').execute(),
};

async function open(database, more = undefined, tables = [NOTES]) {
  const app = createApp();
  const provider = database.register(app, 'db', more);
  await app.init();
  const { transactions } = internalsOf(app);
  return { app, transactions, tables: new OwnTables(transactions, provider, tables) };
}

describeDatabases("Ravel's own tables", (kind) => {
  it('are made once among replicas that start together', async () => {
    const database = await freshDatabase(kind);
    const replicas = await Promise.all([1, 2, 3].map(() => open(database)));
    const made = await Promise.all(replicas.map(({ tables }) => tables.create()));
    assert.deepEqual(made.flat(), ['ravel_notes_v1']);
  });

  it('are there at first use, after a first use that rolled back', async () => {
    const database = await freshDatabase(kind);
    const { app, tables } = await open(database);
    const write = (n) =>
      app.db.scoped(async () => {
        await tables.ensure();
        await sql(app.db.current(), `insert into ravel_notes_v1 values (${n})`);
        if (n === 1) throw new Error('undone');
      });
    assert.equal((await failureOf(() => write(1))).message, 'undone');
    await write(2);
    assert.deepEqual(await database.query('select n from ravel_notes_v1'), [{ n: 2 }]);
    assert.ok(tables.isReady);
  });

  it("are made under a test's rollback", async () => {
    const { app, transactions, tables } = await open(await freshDatabase(kind));
    await transactions.sandbox();
    await tables.ensure();
    assert.deepEqual(await app.db.scoped(() => sql(app.db.current(), 'select n from ravel_notes_v1')), []);
  });

  it('need no right to make tables once they exist, and say what to do until then', async () => {
    const database = await freshDatabase(kind);
    const refused = { ...NOTES, create: () => Promise.reject(new Error('permission denied')) };
    const { tables } = await open(database, undefined, [refused]);
    assert.match((await failureOf(() => tables.ensure())).message, /permission denied.*ravel migrate up/);
    await (await open(database)).tables.create();
    await tables.ensure();
    assert.ok(tables.isReady);
  });
});
