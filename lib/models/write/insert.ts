import { sql } from 'kysely';
import type { Records, Run } from '../../data/sql';
import { digitsOf } from '../columns/column';
import { isInteger, type Values } from '../field-spec';
import type { Test } from '../query/field-sql';
import { selectRows } from '../read/read';
import type { Table } from '../table';
import { compareValues } from '../values';
import { insertRecords, lockedByIds, rowsOf, type Insert } from './statements';

/** SQLite takes 32,766 parameters in a statement. */
const MAX_PARAMETERS_PER_BATCH = 20_000;
/** MariaDB takes a packet of 16 MB. */
const MAX_CHARACTERS_PER_BATCH = 1_000_000;
/** An id that MySQL reports when an insertion met a taken key. No table counts this far. */
const CLASHED = Number.MAX_SAFE_INTEGER;

/** The values as they are inserted: with timestamps, and without an id that the database makes. */
function recordOf({ definition, layout }: Table, values: Values, now: Date, keepsId: boolean): Values {
  // On Node 20, adding keys to a spread object is ten times slower than this.
  const record: Values = Object.assign(
    {},
    values,
    definition.hasTimestamps && { createdAt: now, updatedAt: now },
  );
  if (!keepsId && isInteger(definition.id) && layout.column('id').actual?.hasDefault !== false)
    delete record.id;
  return record;
}

function sizeOf(values: Values): number {
  let size = 0;
  for (const value of Object.values(values)) {
    if (typeof value === 'string') size += value.length;
    else if (typeof value === 'object' && !(value instanceof Date)) size += JSON.stringify(value).length;
  }
  return size;
}

/** Splits records into those that one statement can insert. They have the same fields, and fit its limits. */
function batchesOf({ layout }: Table, records: Values[]): Values[][] {
  if (records.length === 1) return [records];
  const batches: Values[][] = [];
  let batch: Values[] = [];
  let batchNames = '';
  let characters = 0;
  for (const record of records) {
    const names = Object.keys(record).filter((name) => !layout.column(name).actual?.isComputed);
    const size = sizeOf(record);
    const fits =
      names.length > 0 &&
      names.join() === batchNames &&
      (batch.length + 1) * names.length <= MAX_PARAMETERS_PER_BATCH &&
      characters + size <= MAX_CHARACTERS_PER_BATCH;
    if (!fits) {
      batch = [];
      batches.push(batch);
      batchNames = names.join();
      characters = 0;
    }
    batch.push(record);
    characters += size;
  }
  return batches;
}

/** The rows that a statement has just inserted. MySQL returns none, but numbers them in a run, and names the first. */
async function insertedRows(table: Table, run: Run, records: Values[], result: Records): Promise<Values[]> {
  if (result.insertId === undefined) return rowsOf(table, result);
  const givenIds = records.map(({ id }) => id);
  if (givenIds[0] !== undefined) return selectRows(table, run, lockedByIds(table, givenIds));
  const id = table.layout.column('id').sql;
  const first = digitsOf(result.insertId);
  const step = '@@auto_increment_increment';
  const last = `${first} + ${records.length - 1} * ${step}`;
  const test: Test = sql.raw(`${id} between ${first} and ${last} and (${id} - ${first}) % ${step} = 0`);
  return selectRows(table, run, { conditions: [], withDeleted: true, test });
}

/** No database promises the order of the rows that it returns. */
function inOrderOf(table: Table, records: Values[], rows: Values[]): Values[] {
  if (records[0]?.id === undefined)
    return rows.sort((a, b) => compareValues(table.definition.id, a.id, b.id));
  const places = new Map(records.map(({ id }, place) => [id, place]));
  return rows.sort((a, b) => Number(places.get(a.id)) - Number(places.get(b.id)));
}

/** Inserts checked values, emits their events, and gives the rows in the same order. */
export async function insertRows(table: Table, run: Run, list: readonly Values[]): Promise<Values[]> {
  const now = new Date();
  const records = list.map((values) => recordOf(table, values, now, false));
  const rows: Values[] = [];
  for (const batch of batchesOf(table, records)) {
    const inserted = await insertedRows(table, run, batch, await insertRecords(table, run, batch));
    for (const row of inOrderOf(table, batch, inserted)) rows.push(row);
  }
  table.changes.publish('created', rows);
  return rows;
}

/** The clause by which an insertion skips a row whose unique `keys` are taken. Without an index on them, any key counts. */
function skippingTaken({ database, layout }: Table, keys: readonly string[]): (insert: Insert) => Insert {
  const columns = keys.map((name) => layout.column(name).spec.column);
  if (database.dialect === 'mysql') {
    const [column = ''] = columns;
    // The number of affected rows can't tell an insertion from a clash, so a clash leaves a mark.
    const mark = sql`if(last_insert_id(${sql.lit(CLASHED)}), ${sql.id(column)}, ${sql.id(column)})`;
    return (insert) => insert.onDuplicateKeyUpdate({ [column]: mark });
  }
  const index = layout.uniqueIndexOn(keys);
  return (insert) =>
    insert.onConflict((conflict) => {
      const target = index ? conflict.columns(columns) : conflict;
      return (index?.predicate ? target.where(sql.raw<boolean>(index.predicate)) : target).doNothing();
    });
}

/**
 * Inserts one row, and emits nothing. Given unique `keys`, it skips the row if another has the same values for
 * them, and waits if that one's transaction is still open. MySQL skips it for a clash of any other unique key too.
 */
export async function insertOne(
  table: Table,
  run: Run,
  values: Values,
  keepsId: boolean,
  keys?: readonly string[],
): Promise<Values | undefined> {
  const records = [recordOf(table, values, new Date(), keepsId)];
  const result = await insertRecords(table, run, records, keys && skippingTaken(table, keys));
  if (Number(result.insertId) === CLASHED) return undefined;
  return (await insertedRows(table, run, records, result))[0];
}
