// The statements that change rows. They check nothing and emit nothing.
import type { Records, Run, Statement } from '../../data/sql';
import { digitsOf, storedSql, storedValue } from '../columns/column';
import type { Values } from '../field-spec';
import { fieldIs } from '../query/conditions';
import type { Selection } from '../query/select';
import type { SqlWriter } from '../query/sql-writer';
import { mainOf, rowTestsOf, statementWhere, whereSql } from '../query/where-sql';
import type { Projection } from '../read/projection';
import { selectRows } from '../read/read';
import { RowReader } from '../read/row-reader';
import type { Table } from '../table';
import { isIncrement } from './markers';

/** Whether an insertion or a deletion can give its rows. MySQL's can't, and MariaDB's can. */
export const canReturnRows = ({ database, layout }: Table): boolean =>
  database.dialect !== 'mysql' || layout.actual.isMariaDb;

export const returningSql = ({ layout }: Table): string => ` returning ${layout.whole.sql}`;

export function rowsOf(table: Table, { records }: Records, projection: Projection = {}): Values[] {
  const reader = new RowReader(table, projection);
  return records.map((record) => reader.read(record));
}

/** In an update, sets a column to what it holds. That fires triggers, and loses nothing that its field doesn't show. */
export const SAME_VALUE = Symbol('same value');

/** The selection of some rows by id, deleted or not, as they are at this moment. */
export const lockedByIds = (table: Table, ids: readonly unknown[]): Selection => ({
  conditions: [ids.length === 1 ? fieldIs(table, 'id', ids[0]) : fieldIs(table, 'id', ids, 'in')],
  withDeleted: true,
  lock: 'update',
});

/** The fields of a record that the database lets a statement write. */
export const writableNamesOf = ({ layout }: Table, values: Values): string[] =>
  Object.keys(values).filter((name) => {
    const { actual } = layout.column(name);
    return !actual?.isComputed || (name === 'id' && actual.sequence);
  });

/** An insertion of records that all have the named fields. */
export function insertSql(
  table: Table,
  writer: SqlWriter,
  names: readonly string[],
  records: readonly Values[],
): string {
  const { layout } = table;
  if (names.length === 0 && writer.dialect !== 'mysql') return `insert into ${layout.table} default values`;
  const columns = names.map((name) => layout.column(name));
  const tuples = records.map(
    (values) => `(${columns.map((column) => storedSql(writer, column, values[column.name])).join(', ')})`,
  );
  // A column that is `generated always as identity` takes an id only with this clause.
  const overriding = columns.some(({ actual }) => actual?.isComputed) ? ' overriding system value' : '';
  return `insert into ${layout.table} (${columns.map(({ sql }) => sql).join(', ')})${overriding} values ${tuples.join(', ')}`;
}

const parametersOf = ({ layout }: Table, names: readonly string[], values: Values): unknown[] =>
  names.map((name) => storedValue(layout.column(name), values[name]));

/** An insertion that gives its rows. */
export function insertReturning(
  table: Table,
  names: readonly string[],
  records: readonly Values[],
): Statement {
  const write = (): Statement => {
    const writer = table.writer();
    return writer.finish(insertSql(table, writer, names, records) + returningSql(table));
  };
  if (records.length > 1) return write();
  return table.layout.cache.statement(
    ['insert', ...names],
    parametersOf(table, names, records[0] as Values),
    write,
  );
}

function updateSql(table: Table, writer: SqlWriter, selection: Selection, values: Values): string {
  const { layout } = table;
  const settings = writableNamesOf(table, values).map((name) => {
    const [column, value] = [layout.column(name), values[name]];
    if (value === SAME_VALUE) return `${column.sql} = ${column.sql}`;
    if (!isIncrement(value)) return `${column.sql} = ${storedSql(writer, column, value)}`;
    const amount = column.spec.kind === 'float' ? writer.bind(value.amount) : digitsOf(value.amount);
    return `${column.sql} = coalesce(${column.sql}, 0) + ${amount}`;
  });
  const id = layout.column('id').sql;
  return `update ${layout.table} set ${settings.join(', ') || `${id} = ${id}`}${whereSql(rowTestsOf(writer, mainOf(table), selection))}`;
}

/** Updates the rows that match, and gives their number. */
export async function updateMatching(
  table: Table,
  run: Run,
  selection: Selection,
  values: Values,
): Promise<number> {
  const writer = table.writer();
  return (await run(writer.finish(updateSql(table, writer, selection, values)))).changed;
}

/** Updates rows that are selected by id, and gives them as they then are. */
export async function updateReturning(
  table: Table,
  run: Run,
  selection: Selection,
  values: Values,
  projection?: Projection,
): Promise<Values[]> {
  const isMysql = table.database.dialect === 'mysql';
  const write = (): Statement => {
    const writer = table.writer();
    return writer.finish(updateSql(table, writer, selection, values) + (isMysql ? '' : returningSql(table)));
  };
  const names = writableNamesOf(table, values);
  const statement = names.some((name) => isIncrement(values[name]) || values[name] === SAME_VALUE)
    ? write()
    : statementWhere(table, selection, ['update', ...names], parametersOf(table, names, values), write);
  if (!isMysql) return rowsOf(table, await run(statement), projection);
  await run(statement);
  return selectRows(table, run, { ...selection, lock: 'update' }, projection);
}

/** Deletes the rows that match for good. `tail` ends the statement. */
export function deleteMatching(table: Table, run: Run, selection: Selection, tail = ''): Promise<Records> {
  const write = (): Statement => {
    const writer = table.writer();
    const where = whereSql(rowTestsOf(writer, mainOf(table), selection));
    return writer.finish(`delete from ${table.layout.table}${where}${tail}`);
  };
  return run(statementWhere(table, selection, ['delete', tail], [], write));
}
