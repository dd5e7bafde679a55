import assert from 'node:assert/strict';
import { field, Model, ModelResource } from 'ravel/models';
import { testApp } from 'ravel/testing';
import { createApp } from '../../support/app';
import { describeDatabases, freshDatabase } from '../../support/databases';
import { assertValidDocument } from '../../support/openapi-client';

class Notes extends Model('notes', { text: field.string() }) {}

class NotesResource extends ModelResource(Notes) {
  constructor() {
    super('/notes');
  }
}

describeDatabases('testApp with rollback and synced models', (kind) => {
  it('gives each app an empty table, and a valid document', async () => {
    const { register } = await freshDatabase(kind);
    for (const text of ['first', 'second']) {
      const app = createApp({ modules: { notes: Notes }, routes: [NotesResource], setup: register });
      await using t = await testApp(app.set('sync models', true), { rollback: true });
      await t.resolve(Notes).create({ text });
      assert.equal((await t.fetch('/notes', { json: { text } })).status, 201);
      const rows = await (await t.fetch('/notes')).json();
      assert.deepEqual(
        rows.map((row) => row.text),
        [text, text],
      );
      await assertValidDocument(app.openapi());
    }
  });
});
