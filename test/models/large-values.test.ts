import assert from 'node:assert/strict';
import sinon from 'sinon';
import { eachRow, field, Model, updateWhere } from 'ravel/models';
import { describeDatabases } from '../support/databases';
import { nextOf, resource, start } from './support';

class Notes extends Model('notes', {
  rank: field.int({ default: 0 }),
  word: field.string({ default: '' }),
  ratio: field.float({ default: 0 }),
  at: field.date({ default: new Date(0) }),
  price: field.decimal({ precision: 9, scale: 2, default: 0 }),
  text: field.text({ default: '' }),
  data: field.json({ optional: true }),
}) {}

const MEBIBYTE = 1024 * 1024;

describeDatabases('large values', function (kind) {
  this.timeout(120_000);
  const startNotes = (options) =>
    start(kind, { modules: { notes: Notes }, routes: [resource('/notes', Notes, options)] });

  it('can be listed, sorted and searched', async () => {
    const site = await startNotes();
    const { notes } = site;
    await notes.create([
      { rank: 2, data: { long: 'é'.repeat(999_000) } },
      { rank: 1, text: `${'ab'.repeat(475_000)}Needle` },
      { rank: 3 },
    ]);
    for (const sort of ['rank', 'text,rank', '-word']) {
      assert.equal((await notes.list({ sort })).length, 3);
      const first = await site.get(`/notes?sort=${sort}&limit=1`);
      assert.equal((await site.get(nextOf(first))).json.length, 1);
    }
    assert.equal((await notes.query.selectFrom('notes').selectAll().orderBy('rank').execute()).length, 3);
    const counts = [];
    for (const text of [{ contains: 'nEEDLE' }, { contains: 'abc' }, { startsWith: 'ABab' }])
      counts.push(await notes.count({ text }));
    assert.deepEqual(counts, [1, 0, 1]);
  });

  it('can be compared with four lists of 10,000', async () => {
    const { notes } = await startNotes();
    await notes.create([{ word: '7', ratio: 0.7, at: new Date(7), price: 7 }, { word: 'other' }]);
    const list = (make) => ({ in: Array.from({ length: 10_000 }, (_, n) => make(n)) });
    const where = {
      word: list(String),
      ratio: list((n) => n / 10),
      at: list((n) => new Date(n)),
      price: list(Number),
      rank: list(Number),
    };
    assert.equal(await notes.count(where), 1);
    assert.equal(await notes.deleteWhere({ $not: where }), 1);
  });

  it('come a part at a time: in pages, in eachRow and in bulk writes', async () => {
    const site = await startNotes({ live: true });
    const { notes } = site;
    for (let n = 0; n < 36; n++) await notes.create({ text: 'x'.repeat(1_000_000) });
    const sizes = [];
    for (let next = '/notes?limit=500'; next;) {
      const page = await site.get(next);
      assert.ok(page.text.length <= 16 * MEBIBYTE);
      sizes.push(page.json.length);
      next = nextOf(page);
    }
    assert.deepEqual(sizes, [16, 16, 4]);

    const lengths = [];
    for await (const { text } of eachRow(notes)) lengths.push(text.length);
    assert.deepEqual(lengths, Array(36).fill(1_000_000));
    assert.equal(await updateWhere(notes, { id: { lte: 2 } }, { rank: 1 }), 2);

    // Live streams get a bounded part of a bulk write, and are told that they missed the rest.
    const [changed, missed] = [sinon.spy(), sinon.spy()];
    notes.events.on('ravel.models.v1.notes', changed);
    notes.events.on('ravel.models.v1.notes.missed', missed);
    assert.equal(await notes.deleteWhere({}), 36);
    assert.ok(changed.args.flatMap(([changes]) => changes).length < 36);
    assert.deepEqual([missed.callCount, await notes.count()], [1, 0]);
  });
});
