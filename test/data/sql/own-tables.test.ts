import assert from 'node:assert/strict';
import { sql as kyselySql } from 'kysely';
import { OwnTables } from '../../../dist/lib/data/sql';
import { createApp } from '../../support/app';
import { describeDatabases, freshDatabase, sql } from '../../support/databases';
import { internalsOf } from '../../support/internals';
import { failureOf, gate, until } from '../../support/wait';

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

  it('get each upgrade once: a required one before the start, and one in the background after it', async () => {
    const database = await freshDatabase(kind);
    await (await open(database)).tables.start();
    const ran = [];
    const hold = gate();
    const addColumn = (db) => (
      ran.push('column'),
      db.schema.alterTable(NOTES.name).addColumn('m', 'integer').execute()
    );
    const upgrades = [
      { run: addColumn },
      { inBackground: true, run: () => hold.then(() => ran.push('index')) },
    ];
    const { tables } = await open(database, undefined, [{ ...NOTES, upgrades }]);
    await tables.start();
    assert.deepEqual([ran, await database.query('select m from ravel_notes_v1')], [['column'], []]);
    hold.open();
    await until(() => ran.length === 2);
    await (await open(database, undefined, [{ ...NOTES, upgrades }])).tables.create();
    await (await open(database)).tables.start();
    assert.deepEqual(ran, ['column', 'index']);
  });

  it('are usable when a background upgrade is refused, which `migrate up` reports and a pool of one can run', async () => {
    const database = await freshDatabase(kind);
    await (await open(database)).tables.start();
    const upgraded = (run) => [{ ...NOTES, upgrades: [{ inBackground: true, run }] }];
    const { tables } = await open(
      database,
      undefined,
      upgraded(() => Promise.reject(new Error('permission denied'))),
    );
    await tables.start();
    assert.ok(tables.isReady);
    await assert.rejects(tables.create(), /permission denied.*ravel migrate up/);

    const index = `create index ${kind === 'postgres' ? 'concurrently' : ''} notes_n on ravel_notes_v1 (n)`;
    const onlyOne = { postgres: { max: 1 }, mysql: { connectionLimit: 1 } }[kind];
    await (
      await open(
        database,
        onlyOne,
        upgraded((db) => kyselySql.raw(index).execute(db)),
      )
    ).tables.create();
    assert.deepEqual(await database.query('select version from ravel_versions_v1'), [{ version: 1 }]);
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
