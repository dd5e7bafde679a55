import assert from 'node:assert/strict';
import { CompiledQuery, sql } from 'kysely';
import { field, Model } from 'ravel/models';
import { describeDatabases } from '../support/databases';
import { awayFromUtc, start } from './support';

const FIELDS = {
  refNo: field.string({ column: 'invoice_no', unique: true }),
  lineCount: field.int(),
  taxRate: field.float(),
  isPaid: field.bool(),
  sentAt: field.date(),
  dueOn: field.dateOnly(),
  grandTotal: field.decimal({ precision: 22, scale: 2 }),
  serialNo: field.bigint(),
  customerId: field.uuid(),
};
class Invoices extends Model('invoices', FIELDS, { naming: 'snake_case' }) {}

const LEAST = {
  refNo: 'a',
  lineCount: 1,
  taxRate: 0.1,
  isPaid: false,
  sentAt: new Date('2024-02-29T00:30:00.123Z'),
  dueOn: '2024-02-29',
  grandTotal: '9.50',
  serialNo: '7',
  customerId: '00000000-0000-4000-8000-000000000001',
};
const GREATEST = {
  refNo: 'b',
  lineCount: 20,
  taxRate: 0.1 + 0.2,
  isPaid: true,
  sentAt: new Date('2025-01-01T00:00:00Z'),
  dueOn: '2025-01-01',
  grandTotal: '12345678901234567890.10',
  serialNo: '9007199254740993',
  customerId: 'ffffffff-0000-4000-8000-000000000001',
};

describeDatabases("a Model's query", (kind) => {
  awayFromUtc();
  async function startQuery() {
    const { invoices } = await start(kind, { modules: { invoices: Invoices } });
    const rows = await invoices.create([LEAST, GREATEST]);
    return { invoices, rows, query: invoices.query, from: invoices.query.selectFrom('invoices') };
  }

  it("gives the fields' types for columns, min, max and exists", async () => {
    const { query, from, rows } = await startQuery();
    const extreme = (name) => (eb) => Object.keys(FIELDS).map((key) => eb.fn[name](key).as(key));
    assert.deepEqual(await from.select(extreme('min')).execute(), [LEAST]);
    assert.deepEqual(await from.select(extreme('max')).execute(), [GREATEST]);
    assert.deepEqual(await from.selectAll().orderBy('grandTotal').execute(), rows);
    assert.deepEqual(
      await from
        .select((eb) => eb.fn.max('grandTotal').as('most'))
        .where('id', 'in', [])
        .execute(),
      [{ most: null }],
    );

    const paid = from.select('id').where('isPaid', '=', true);
    const facts = query.selectNoFrom((eb) => [
      eb.exists(paid).as('any'),
      eb.not(eb.exists(paid)).as('none'),
      from.select((inner) => inner.fn.max('sentAt').as('last')).as('last'),
      from.select((inner) => inner.fn.countAll().as('count')).as('count'),
    ]);
    assert.deepEqual(await facts.execute(), [{ any: true, none: false, last: GREATEST.sentAt, count: 2 }]);
  });

  it("takes fields' names wherever a column's can stand", async () => {
    const { invoices, query, from } = await startQuery();
    const late = query
      .with('late', (db) => db.selectFrom('invoices').selectAll().where('grandTotal', '>', '10'))
      .selectFrom('late')
      .innerJoin('invoices as other', 'other.lineCount', 'late.lineCount')
      .select(['late.dueOn', 'other.invoice_no', sql`${sql.ref('other.lineCount')} + 1`.as('next')]);
    assert.deepEqual(await late.execute(), [{ dueOn: '2025-01-01', invoice_no: 'b', next: 21 }]);
    const grouped = from
      .select((eb) => ['isPaid', eb.fn.max('grandTotal').as('lineCount')])
      .groupBy('isPaid');
    assert.deepEqual(
      (await grouped.orderBy('lineCount', 'desc').execute()).map(({ isPaid }) => isPaid),
      [true, false],
    );
    const union = from.select('dueOn').union(from.select('dueOn')).orderBy('dueOn', 'desc');
    assert.deepEqual(await union.execute(), [{ dueOn: '2025-01-01' }, { dueOn: '2024-02-29' }]);

    const insert = query.insertInto('invoices').values({ ...LEAST, lineCount: 5 });
    const update = (clash) =>
      clash.column('refNo').doUpdateSet((eb) => ({ lineCount: eb.ref('excluded.lineCount') }));
    if (kind === 'mysql') await insert.onDuplicateKeyUpdate({ lineCount: 5 }).execute();
    else
      assert.deepEqual(await insert.onConflict(update).returning('serialNo').execute(), [{ serialNo: '7' }]);
    await query
      .updateTable('invoices')
      .set((eb) => ({ lineCount: eb('lineCount', '+', 1) }))
      .where('id', 'not in', [])
      .execute();
    await query.deleteFrom('invoices').where('refNo', '=', 'b').execute();
    await query.deleteFrom('invoices').where('refNo', 'in', []).execute();
    assert.deepEqual(await invoices.list({ select: ['lineCount'] }), [{ id: 1, lineCount: 6 }]);

    const text = `select line_count from invoices where id = ${kind === 'postgres' ? '$1' : '?'}`;
    assert.deepEqual((await query.executeQuery(CompiledQuery.raw(text, [1]))).rows, [{ line_count: 6 }]);
  });
});
