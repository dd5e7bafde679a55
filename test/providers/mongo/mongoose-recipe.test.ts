import assert from 'node:assert/strict';
import { createApp } from '../../support/app';
import { freshMongo, needsMongo } from '../../support/mongo';
import { loadBlock } from '../../support/recipes';

describe('the Mongoose recipe', () => {
  needsMongo();

  it("commits and rolls back with Ravel's transaction", async () => {
    const { root, exports } = loadBlock('docs/recipes/mongoose.md', 'notes.ts', ['mongoose']);
    const { outside, register } = await freshMongo();
    const app = await createApp({
      root,
      modules: { notes: exports.default },
      setup: (each) => register(each, 'mongo'),
    }).start();
    const notes = app.resolve('notes');

    await notes.add('kept');
    const undone = app.db.scoped(async () => {
      await notes.add('undone');
      assert.equal((await notes.all()).length, 2);
      await notes.add('');
    });
    await assert.rejects(undone, { name: 'ValidationError' });
    assert.deepEqual(await outside.collection('notes').distinct('text'), ['kept']);
  });
});
