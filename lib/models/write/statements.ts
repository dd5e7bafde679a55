// The statements that change rows. They keep tenants apart, but check no other value and emit nothing.
import { sql, type InsertQueryBuilder } from 'kysely';
import type { Records, Run } from '../../data/sql';
import { digitsOf, type Column } from '../columns/column';
import type { Values } from '../field-spec';
import { fieldIs } from '../query/conditions';
import type { Selection } from '../query/select';
import { selectionsOf } from '../query/source';
import { statementOf } from '../query/statement';
import { filtered, type RowFilter } from '../query/where-sql';
import type { Projection } from '../read/projection';
import { READABLE_FIELDS, selectRows } from '../read/read';
import { RowReader } from '../read/row-reader';
import type { Table } from '../table';
import { isIncrement } from './markers';
import { checkedUpdate, checkInsertion, concernsTenants } from './tenant-checks';

export type Insert = InsertQueryBuilder<Record<string, Values>, string, unknown>;

/** In an update, sets a column to what it holds. That fires triggers, and loses nothing that its field doesn't show. */
export const SAME_VALUE = Symbol('same value');

/** Whether an insertion or a deletion can give its rows. MySQL's can't, and MariaDB's can. */
export const canReturnRows = ({ database, layout }: Table): boolean =>
  database.dialect !== 'mysql' || layout.actual.isMariaDb;

/** The rows that a statement returned. */
export function rowsOf(table: Table, { records }: Records, projection: Projection = {}): Values[] {
  const reader = new RowReader(table, projection);
  return records.map((record) => reader.read(record));
}

/** The selection of some rows by id, deleted or not, as they are at this moment. */
export const lockedByIds = (table: Table, ids: readonly unknown[]): Selection => ({
  conditions: [ids.length === 1 ? fieldIs(table, 'id', ids[0]) : fieldIs(table, 'id', ids, 'in')],
  withDeleted: true,
  lock: 'update',
});

function storedValueOf(column: Column, value: unknown): unknown {
  if (value === SAME_VALUE) return sql.raw(column.sql);
  if (!isIncrement(value)) return value === null ? null : column.stored(value);
  const amount = column.spec.kind === 'float' ? value.amount : sql.raw(digitsOf(value.amount));
  return sql`coalesce(${sql.raw(column.sql)}, 0) + ${amount}`;
}

/** Values as Kysely writes them, by column. Those that the database computes are left out. */
function byColumn({ layout }: Table, values: Values): Values {
  const stored: Values = {};
  for (const name of Object.keys(values)) {
    const column = layout.column(name);
    const isIdentity = name === 'id' && column.actual?.sequence;
    if (!column.actual?.isComputed || isIdentity)
      stored[column.spec.column] = storedValueOf(column, values[name]);
  }
  return stored;
}

function insertOf({ database, layout }: Table, records: readonly Values[]): Insert {
  const insert = database.builder.insertInto(layout.name);
  const [first = {}] = records;
  const columns = Object.keys(first);
  if (columns.length === 0 && database.dialect !== 'mysql') return insert.defaultValues();
  const id = layout.columns.get('id');
  if (!id?.actual?.isComputed || !columns.includes(id.spec.column)) return insert.values(records);
  // A column that is `generated always as identity` takes an id only with a clause that Kysely lacks.
  const tuples = records.map((record) => sql`(${sql.join(Object.values(record))})`);
  return insert.columns(columns).expression(sql`overriding system value values ${sql.join(tuples)}`);
}

/**
 * Inserts records that all have the same fields, and has them returned where the database can do that.
 * `onConflict` adds a clause for a key that is taken. MariaDB then returns none, so that it reports an insert id.
 */
export function insertRecords(
  table: Table,
  run: Run,
  list: readonly Values[],
  onConflict?: (insert: Insert) => Insert,
): Promise<Records> {
  const records = list.map((values) => byColumn(table, values));
  const [first = {}] = records;
  const isReusable = records.length === 1 && !onConflict;
  const shape = isReusable
    ? { parts: ['insert', ...Object.keys(first)], parameters: Object.values(first) }
    : undefined;
  const statement = statementOf(table, shape, () => {
    const plain = insertOf(table, records);
    const insert = onConflict?.(plain) ?? plain;
    const isReturning = onConflict ? table.database.dialect !== 'mysql' : canReturnRows(table);
    return isReturning ? insert.returning(selectionsOf(table.layout.whole.sql)) : insert;
  });
  return concernsTenants(table)
    ? checkInsertion(table, run, list).then(() => run(statement))
    : run(statement);
}

function update(
  table: Table,
  run: Run,
  filter: RowFilter,
  values: Values,
  isReturning: boolean,
): Promise<Records> {
  const { layout } = table;
  const changes = byColumn(table, values);
  const isEmpty = Object.keys(changes).length === 0;
  // An update has to set something, even if the database computes every field that was given.
  if (isEmpty) changes[table.definition.id.column] = storedValueOf(layout.column('id'), SAME_VALUE);
  const isReusable =
    !isEmpty && !Object.values(values).some((value) => value === SAME_VALUE || isIncrement(value));
  const shape = {
    parts: ['update', isReturning, ...Object.keys(changes)],
    parameters: Object.values(changes),
    filter,
  };
  const statement = statementOf(table, isReusable ? shape : undefined, (source) => {
    const query = filtered(source.db.updateTable(layout.name).set(changes), source, filter);
    return isReturning ? query.returning(selectionsOf(layout.whole.sql)) : query;
  });
  if (!concernsTenants(table)) return run(statement);
  const written = Object.fromEntries(Object.entries(values).filter(([, value]) => value !== SAME_VALUE));
  return checkedUpdate(table, run, filter, written, () => run(statement));
}

/** Updates the rows that match, and gives their number. */
export const updateMatching = async (
  table: Table,
  run: Run,
  filter: RowFilter,
  values: Values,
): Promise<number> => (await update(table, run, filter, values, false)).changed;

/** Updates a row that is locked, and gives it as it then is. A trigger may skip the update, and then it gives nothing. */
export async function updateReturning(
  table: Table,
  run: Run,
  id: unknown,
  values: Values,
  projection?: Projection,
): Promise<Values | undefined> {
  const selection = lockedByIds(table, [id]);
  const isReturning = table.database.dialect !== 'mysql';
  const result = await update(table, run, selection, values, isReturning);
  return (
    isReturning ? rowsOf(table, result, projection) : await selectRows(table, run, selection, projection)
  )[0];
}

function remove(
  table: Table,
  run: Run,
  filter: RowFilter,
  ending?: 'returning' | 'newest first',
): Promise<Records> {
  const { layout } = table;
  const statement = statementOf(table, { parts: ['delete', ending], parameters: [], filter }, (source) => {
    const query = filtered(source.db.deleteFrom(layout.name), source, filter);
    if (ending === 'returning') return query.returning(selectionsOf(layout.whole.sql));
    return ending ? query.orderBy(sql.raw(source.reference('id')), 'desc') : query;
  });
  return run(statement);
}

/** Deletes the rows that match for good, and gives their number. */
export async function deleteMatching(table: Table, run: Run, filter: RowFilter): Promise<number> {
  // MySQL checks keys row by row, and a row may refer to an older one of the same table.
  const isOrdered = table.database.dialect === 'mysql' && table.selfReferences.length > 0;
  return (await remove(table, run, filter, isOrdered ? 'newest first' : undefined)).changed;
}

/** Deletes the one row that matches for good, and gives what can be read of it. */
export async function deleteReturning(
  table: Table,
  run: Run,
  filter: RowFilter,
): Promise<Values | undefined> {
  if (canReturnRows(table))
    return rowsOf(table, await remove(table, run, filter, 'returning'), READABLE_FIELDS)[0];
  const [row] = await selectRows(table, run, { ...filter, lock: 'update' }, READABLE_FIELDS);
  if (row) await remove(table, run, filter);
  return row;
}
