import { sql } from 'kysely';
import type { Run } from './database';
import type { FieldSpec, Values } from './field-spec';
import type { Condition } from './query/conditions';
import { columnsOf } from './query/select';
import { parseSort } from './query/sort';
import { isAmong } from './query/where-sql';
import { encode } from './rows';
import { refusalFor } from './refusals';
import type { Table } from './table';

/** For one statement: within SQLite's 32,766 parameters, and MariaDB's packet of 16 MB. */
const [MOST_PARAMETERS, MOST_CHARACTERS] = [20_000, 1_000_000];
const DELETIONS_AT_ONCE = 10_000;

function encoded({ definition }: Table, values: Values): Values {
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [
      name,
      encode(definition.columns.get(name) as FieldSpec, value),
    ]),
  );
}

function* batchesOf(records: readonly Values[]): Generator<Values[]> {
  let [batch, parameters, characters]: [Values[], number, number] = [[], 0, 0];
  for (const record of records) {
    const values = Object.values(record);
    const size = values.reduce<number>(
      (sum, value) => sum + (typeof value === 'string' ? value.length : 0),
      0,
    );
    if (
      batch.length > 0 &&
      (parameters + values.length > MOST_PARAMETERS || characters + size > MOST_CHARACTERS)
    ) {
      yield batch;
      [batch, parameters, characters] = [[], 0, 0];
    }
    batch.push(record);
    parameters += values.length;
    characters += size;
  }
  yield batch;
}

function writing<T>(table: Table, work: (run: Run) => Promise<T>, isDeletion = false): Promise<T> {
  return table.database.write(work).catch((error: unknown) => {
    throw refusalFor(table.definition, error, isDeletion);
  });
}

async function insertBatch(table: Table, run: Run, batch: Values[]): Promise<Values[]> {
  const { builder, dialect } = table.database;
  const columns = columnsOf(table.definition, dialect);
  const insertion = builder.insertInto(table.name).values(batch);
  if (dialect !== 'mysql') return (await run(insertion.returning(columns))).rows;
  // MySQL returns no rows. It gives one statement's rows their ids in a run, and names the first.
  const [first, step] = [Number((await run(insertion)).insertId), sql`@@auto_increment_increment`];
  const isNew = sql<boolean>`id between ${first} and ${first} + ${batch.length - 1} * ${step} and (id - ${first}) % ${step} = 0`;
  return (await run(builder.selectFrom(table.name).select(columns).where(isNew))).rows;
}

/** Inserts checked values, all or none, and gives the rows in the same order. */
export async function insertRows(table: Table, list: readonly Values[]): Promise<Values[]> {
  if (list.length === 0) return [];
  const now = new Date();
  const stamps = table.definition.hasTimestamps ? { createdAt: now, updatedAt: now } : {};
  const records = list.map((values) => encoded(table, { ...values, ...stamps }));
  return writing(table, async (run) => {
    const rows: Values[] = [];
    for (const batch of batchesOf(records)) {
      for (const record of await insertBatch(table, run, batch)) rows.push(table.rows.decode(record));
    }
    rows.sort((a, b) => Number(a.id) - Number(b.id));
    table.changes.publish('created', rows);
    return rows;
  });
}

export function updateRow(table: Table, id: Condition, values: Values): Promise<Values> {
  const { builder, dialect } = table.database;
  const selection = { conditions: [id], isLocking: true };
  return writing(table, async (run) => {
    // Watchers need the row as it was, to tell whether it has left their filter.
    const [before] = await table.select(run, selection);
    if (!before) throw table.notFound();
    if (Object.keys(values).length === 0) return before;
    const stamps = table.definition.hasTimestamps ? { updatedAt: new Date() } : {};
    const update = builder
      .updateTable(table.name)
      .set(encoded(table, { ...values, ...stamps }))
      .where('id', '=', id.value);
    const { rows } = await run(
      dialect === 'mysql' ? update : update.returning(columnsOf(table.definition, dialect)),
    );
    const row = rows[0] ? table.rows.decode(rows[0]) : ((await table.select(run, selection))[0] as Values);
    table.changes.publish('updated', [row], before);
    return row;
  });
}

/** Deletes the rows that match, and gives them as they were. */
export function deleteRows(table: Table, conditions: readonly Condition[]): Promise<Values[]> {
  const { builder, dialect } = table.database;
  const keys = parseSort(table.definition.columns);
  const work = async (run: Run): Promise<Values[]> => {
    const rows = await table.select(run, { conditions, keys, isLocking: true });
    // The newest first, since they may refer to older rows of the same table, and MySQL checks row by row.
    const ids = rows.map(({ id }) => id).reverse();
    for (let at = 0; at < ids.length; at += DELETIONS_AT_ONCE) {
      const deletion = builder
        .deleteFrom(table.name)
        .where(isAmong(sql.id('id'), ids.slice(at, at + DELETIONS_AT_ONCE)));
      await run(dialect === 'mysql' ? deletion.orderBy('id', 'desc') : deletion);
    }
    table.changes.publish('deleted', rows);
    return rows;
  };
  return writing(table, work, true);
}
