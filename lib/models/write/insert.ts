import type { Run } from '../../data/sql';
import { digitsOf } from '../columns/column';
import { isCounted, type Values } from '../field-spec';
import { selectRows } from '../read/read';
import type { Table } from '../table';
import { compareValues } from '../values';
import {
  canReturnRows,
  insertReturning,
  insertSql,
  lockedByIds,
  returningSql,
  rowsOf,
  writableNamesOf,
} from './statements';

/** For one statement: within SQLite's 32,766 parameters, and MariaDB's packet of 16 MB. */
const [MAX_PARAMETERS, MAX_CHARACTERS] = [20_000, 1_000_000];
/** An id that MySQL reports when an insertion met a taken key. No table counts this far. */
const CLASHED = Number.MAX_SAFE_INTEGER;

/** Records that one statement inserts. */
interface Batch {
  readonly names: readonly string[];
  readonly records: Values[];
}

/** The values as they are inserted: with timestamps, and without an id that the database makes. */
function recordOf({ definition, layout }: Table, values: Values, now: Date, keepsId: boolean): Values {
  // On Node 20, adding keys to a spread object is ten times slower than this.
  const record: Values = Object.assign(
    {},
    values,
    definition.hasTimestamps && { createdAt: now, updatedAt: now },
  );
  if (
    isCounted(definition.id) &&
    !keepsId &&
    'id' in record &&
    layout.column('id').actual?.hasDefault !== false
  )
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

function batchesOf(table: Table, records: Values[]): Batch[] {
  if (records.length === 1) return [{ names: writableNamesOf(table, records[0] as Values), records }];
  const batches: Batch[] = [];
  let characters = 0;
  for (const record of records) {
    const [names, size, last] = [writableNamesOf(table, record), sizeOf(record), batches.at(-1)];
    const fits =
      last?.names.join() === names.join() &&
      names.length > 0 &&
      (last.records.length + 1) * names.length <= MAX_PARAMETERS &&
      characters + size <= MAX_CHARACTERS;
    if (fits) last.records.push(record);
    else batches.push({ names, records: [record] });
    characters = (fits ? characters : 0) + size;
  }
  return batches;
}

/** Reads the rows that MySQL has just inserted. It numbers one statement's rows in a run, and names the first. */
async function readBack(
  table: Table,
  run: Run,
  { names, records }: Batch,
  insertId: unknown,
): Promise<Values[]> {
  if (names.includes('id'))
    return selectRows(
      table,
      run,
      lockedByIds(
        table,
        records.map(({ id }) => id),
      ),
    );
  const { layout } = table;
  const [id, first, step] = [layout.column('id').sql, digitsOf(insertId), '@@auto_increment_increment'];
  const isNew = `${id} between ${first} and ${first} + ${records.length - 1} * ${step} and (${id} - ${first}) % ${step} = 0`;
  return rowsOf(
    table,
    await run(table.writer().finish(`select ${layout.whole.sql} from ${layout.table} where ${isNew}`)),
  );
}

async function insertAndReadBack(table: Table, run: Run, batch: Batch): Promise<Values[]> {
  const writer = table.writer();
  const { insertId } = await run(writer.finish(insertSql(table, writer, batch.names, batch.records)));
  return readBack(table, run, batch, insertId);
}

function inOrder(table: Table, { names, records }: Batch, rows: Values[]): Values[] {
  // No database promises the order of the rows that it returns.
  if (!names.includes('id')) return rows.sort((a, b) => compareValues(table.definition.id, a.id, b.id));
  const places = new Map(records.map(({ id }, place) => [id, place]));
  return rows.sort((a, b) => Number(places.get(a.id)) - Number(places.get(b.id)));
}

/** Inserts checked values, emits their events, and gives the rows in the same order. */
export async function insertRows(
  table: Table,
  run: Run,
  list: readonly Values[],
  keepsIds = false,
): Promise<Values[]> {
  const now = new Date();
  const rows: Values[] = [];
  for (const batch of batchesOf(
    table,
    list.map((values) => recordOf(table, values, now, keepsIds)),
  )) {
    const made = canReturnRows(table)
      ? rowsOf(table, await run(insertReturning(table, batch.names, batch.records)))
      : await insertAndReadBack(table, run, batch);
    for (const row of made.length > 1 ? inOrder(table, batch, made) : made) rows.push(row);
  }
  table.changes.publish('created', rows);
  return rows;
}

/**
 * Inserts a row and emits its event, unless another has the same values for the unique `keys`. If that row's
 * transaction is still open, this waits for it. Where the database can't be told which index is meant,
 * a clash of any other unique key skips the row too.
 */
export async function insertUnlessTaken(
  table: Table,
  run: Run,
  values: Values,
  keys: readonly string[],
): Promise<Values | undefined> {
  const record = recordOf(table, values, new Date(), keys.includes('id'));
  const batch = { names: writableNamesOf(table, record), records: [record] };
  const writer = table.writer();
  const sql = insertSql(table, writer, batch.names, batch.records);
  const columns = keys.map((name) => table.layout.column(name).sql);
  let rows: Values[];
  if (writer.dialect === 'mysql') {
    // The number of affected rows can't tell an insertion from a clash, so a clash leaves a mark.
    const mark = `${columns[0]} = if(last_insert_id(${CLASHED}), ${columns[0]}, ${columns[0]})`;
    const { insertId } = await run(writer.finish(`${sql} on duplicate key update ${mark}`));
    rows = Number(insertId) === CLASHED ? [] : await readBack(table, run, batch, insertId);
  } else {
    const index = table.layout.uniqueIndexOn(keys);
    const target = index
      ? `(${columns.join(', ')})${index.predicate ? ` where ${index.predicate}` : ''}`
      : '';
    rows = rowsOf(
      table,
      await run(writer.finish(`${sql} on conflict ${target} do nothing${returningSql(table)}`)),
    );
  }
  table.changes.publish('created', rows);
  return rows[0];
}
