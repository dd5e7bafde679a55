import assert from 'node:assert/strict';
import { sql } from 'kysely';
import pg from 'pg';
import { decorate, idempotent, Module } from 'ravel';
import { job, Jobs } from 'ravel/jobs';
import { field, Model } from 'ravel/models';
import { builderOn } from '../../../dist/lib/data/sql';
import { createApp, serveOne } from '../../support/app';
import { afterTest } from '../../support/cleanup';
import { describeDatabases, freshDatabase, needsDatabase } from '../../support/databases';
import { gate } from '../../support/wait';

const passThrough = (value) => value;

/** Options, or other set-up, that change how a driver gives its results. */
const SETTINGS = {
  postgres: {
    'pass-through type parsers': () => ({ types: { getTypeParser: () => passThrough } }),
    'global type parsers': () => {
      for (const type of [16, 17, 20, 23]) {
        const parser = pg.types.getTypeParser(type);
        pg.types.setTypeParser(type, passThrough);
        afterTest(() => pg.types.setTypeParser(type, parser));
      }
    },
    'binary results': () => ({ binary: true }),
    'binary results, and BEGIN by itself': () => ({ binary: true, deferBegin: false }),
    'bytes as escapes': () => ({ options: '-c bytea_output=escape' }),
  },
  mysql: {
    'nested tables and big numbers as text': () => ({
      nestTables: true,
      supportBigNumbers: true,
      bigNumberStrings: true,
    }),
    'no type casting': () => ({ typeCast: false, rowsAsArray: true }),
  },
  sqlite: { 'safe integers': () => undefined },
};

describeDatabases("Ravel's own statements", (kind) => {
  for (const [name, optionsOf] of Object.entries(SETTINGS[kind])) {
    it(`make tables, run jobs and replay responses with ${name}`, async () => {
      const database = await freshDatabase(kind);
      const ran = gate();
      class Notes extends Model('notes', { text: field.string({ unique: true }), isDone: field.bool() }) {}
      class Mail extends Module {
        send(payload) {
          ran.open(payload);
        }
      }
      decorate(Mail, [], { send: [job()] });
      const options = optionsOf();
      async function handler() {
        const note = await site.app.resolve(Notes).create({ text: 'é \\ ✓', isDone: false });
        await site.app.resolve(Jobs).add(Mail, 'send', note);
        return note;
      }
      const site = await serveOne('POST', handler, {
        decorators: [idempotent],
        modules: { notes: Notes, mail: Mail },
        params: { 'sync models': true },
        setup: (app) => database.register(app, 'db', options),
      });
      const { db } = site.app;
      if (kind === 'sqlite') await db.scoped(() => void db.current().defaultSafeIntegers());

      const note = { id: 1, text: 'é \\ ✓', isDone: false };
      const post = () => site.post('/x', { headers: { 'idempotency-key': 'one' } });
      assert.deepEqual([(await post()).json, (await post()).json, await ran], [note, note, note]);
      assert.deepEqual(await site.app.resolve(Notes).get(1), note);
      const counting = () => sql`select count(*) as n from notes`.execute(builderOn(kind, db.current()));
      assert.deepEqual((await db.scoped(counting)).rows, [{ n: 1 }]);
    });
  }
});

describe("the app's own statements on PostgreSQL", () => {
  needsDatabase('postgres');

  it('still get binary results if it asks for them', async () => {
    const database = await freshDatabase('postgres');
    const { db } = createApp({ setup: (app) => database.register(app, 'db', { binary: true }) });
    const format = async () => (await db.current().query('select $1::int', [1])).fields[0].format;
    // The second transaction sends its BEGIN with the statement.
    assert.deepEqual([await db.scoped(format), await db.scoped(format)], ['binary', 'binary']);
  });
});
