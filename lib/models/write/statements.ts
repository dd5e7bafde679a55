// The statements that change rows. They check nothing and emit nothing.
import type { Records, Run, Statement } from '../../data/sql';
import { digitsOf, storedSql, storedValue } from '../columns/column';
import type { Values } from '../field-spec';
import { fieldIs } from '../query/conditions';
import type { Selection } from '../query/select';
import type { SqlWriter } from '../query/sql-writer';
import { mainOf, rowTestsOf, statementWhere, whereSql } from '../query/where-sql';
import { selectRows } from '../read/read';
import type { Table } from '../table';
import { isIncrement } from './markers';

/** Whether an insertion or a deletion can give its rows. MySQL's can't, and MariaDB's can. */
export const canReturnRows = ({ database, layout }: Table): boolean =>
  database.dialect !== 'mysql' || layout.actual.isMariaDb;

export const returningSql = ({ layout }: Table): string => ` returning ${layout.whole.sql}`;

export const rowsOf = ({ layout, rows }: Table, { records }: Records): Values[] =>
  records.map((record) => rows.complete(layout.whole.read(record)));

/** The selection of some rows by id, deleted or not, as they are at this moment. */
export const lockedByIds = (table: Table, ids: readonly unknown[]): Selection => ({
  conditions: [ids.length === 1 ? fieldIs(table, 'id', ids[0]) : fieldIs(table, 'id', ids, 'in')],
  withDeleted: true,
  lock: 'update',
});

/** The fields of a record that the database lets a statement write. */
export const writableNamesOf = ({ layout }: Table, values: Values): string[] =>
  Object.keys(values).filter((name) => !layout.column(name).actual?.isComputed);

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
  return `insert into ${layout.table} (${columns.map(({ sql }) => sql).join(', ')}) values ${tuples.join(', ')}`;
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
): Promise<Values[]> {
  const isMysql = table.database.dialect === 'mysql';
  const write = (): Statement => {
    const writer = table.writer();
    return writer.finish(updateSql(table, writer, selection, values) + (isMysql ? '' : returningSql(table)));
  };
  const names = writableNamesOf(table, values);
  const statement = names.some((name) => isIncrement(values[name]))
    ? write()
    : statementWhere(table, selection, ['update', ...names], parametersOf(table, names, values), write);
  if (!isMysql) return rowsOf(table, await run(statement));
  await run(statement);
  return selectRows(table, run, { ...selection, lock: 'update' });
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
