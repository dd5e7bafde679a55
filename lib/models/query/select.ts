import type { Statement } from '../../data/sql';
import { operandSql } from '../columns/column';
import type { Table } from '../table';
import { isSortedByPrefix, SORTED_LENGTH, type SortKey } from './sort';
import type { SqlWriter } from './sql-writer';
import {
  mainOf,
  referenceTo,
  rowTestsOf,
  statementWhere,
  whereSql,
  type Aliased,
  type RowFilter,
} from './where-sql';

/** Which rows to read, all of it checked. */
export interface Selection extends RowFilter {
  readonly keys?: readonly SortKey[];
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
  /** A position in the sort. Only the rows past it are read. It needs a limit. */
  readonly after?: readonly unknown[] | undefined;
  /** An `update` lock keeps others from changing the rows or locking them. A `share` lock lets them share it. */
  readonly lock?: 'update' | 'share' | undefined;
}

/** Writes a test once its turn in the statement has come, since parameters are bound in order. */
type LateTest = () => string;

const LOCKS = {
  // The weaker lock lets others go on adding rows that refer to these.
  postgres: { update: ' for no key update', share: ' for key share' },
  mysql: { update: ' for update', share: ' lock in share mode' },
  // A transaction that writes has the whole database to itself.
  sqlite: { update: '', share: '' },
};

function sortedBy(source: Aliased, { name, spec }: SortKey): string {
  const value = source.table.layout.column(name).ordered(referenceTo(source, name));
  return isSortedByPrefix(spec) ? `substr(${value}, 1, ${SORTED_LENGTH})` : value;
}

/**
 * Null is the least value, as it is to MySQL and SQLite. Telling PostgreSQL so keeps it from using an
 * index, so it isn't told for the first `settled` keys, which are known to be all null or never null.
 */
export function orderSql(source: Aliased, keys: readonly SortKey[], settled = 0): string {
  const { dialect } = source.table.database;
  // No two rows tie on a unique key, but MySQL leaves its index unused if the order goes on past it.
  const isLast = ({ spec }: SortKey): boolean => !!spec.unique && !spec.optional && !isSortedByPrefix(spec);
  const needed = dialect === 'mysql' ? keys.slice(0, keys.findIndex(isLast) + 1 || undefined) : keys;
  const terms = needed.map((key, index) => {
    const isMixed = dialect === 'postgres' && key.spec.optional && index >= settled;
    const nulls = isMixed ? ` nulls ${key.isDescending ? 'last' : 'first'}` : '';
    return `${sortedBy(source, key)} ${key.isDescending ? 'desc' : 'asc'}${nulls}`;
  });
  return terms.length > 0 ? ` order by ${terms.join(', ')}` : '';
}

/**
 * What lies past a position, as ranges that an index can seek: the rest of the rows that tie with it on
 * all but the last key, on all but the last two, and so on. One condition with ORs would scan instead.
 */
function rangesAfter(writer: SqlWriter, source: Aliased, { keys = [], after = [] }: Selection): LateTest[][] {
  const ties: LateTest[] = [];
  return keys.flatMap((key, index) => {
    const [subject, value] = [sortedBy(source, key), after[index]];
    const column = source.table.layout.column(key.name);
    // On a `not null` column, MySQL's `is null` finds the zero dates, which are in another range already.
    const mayBeNull = key.spec.optional && !column.actual?.isNotNull;
    const compared = (sign: string) => (): string =>
      `${subject} ${sign} ${operandSql(writer, column, value)}`;
    const isNull = (): string => `${subject} is null`;
    const past: LateTest[] = [];
    if (value !== null) past.push(compared(key.isDescending ? '<' : '>'));
    if (value !== null && key.isDescending && mayBeNull) past.push(isNull);
    if (value === null && !key.isDescending) past.push(() => `${subject} is not null`);
    const ranges = past.map((test) => [...ties, test]);
    ties.push(value === null ? isNull : compared('='));
    return ranges;
  });
}

function rangesOf(writer: SqlWriter, source: Aliased, selection: Selection): LateTest[][] {
  const { keys = [], after, limit, offset, lock } = selection;
  if (after) {
    const ranges = rangesAfter(writer, source, selection);
    if (writer.dialect !== 'mysql') return ranges;
    // MySQL seeks each range of an OR. A union would copy the rows, which may change dates that have zeros.
    const sqlOf = (range: LateTest[]): string => range.map((test) => test()).join(' and ');
    return [[() => `(${ranges.map(sqlOf).join(' or ')})`]];
  }
  const [first] = keys;
  const isIndexedWithNulls = writer.dialect === 'postgres' && first?.spec.optional && first.spec.index;
  if (!isIndexedWithNulls || limit === undefined || offset || lock) return [[]];
  const subject = sortedBy(source, first);
  return [[() => `${subject} is null`], [() => `${subject} is not null`]];
}

function boundsSql({ limit, offset }: Selection): string {
  // MySQL and SQLite take no offset without a limit.
  if (offset) return ` limit ${limit ?? Number.MAX_SAFE_INTEGER} offset ${offset}`;
  return limit === undefined ? '' : ` limit ${limit}`;
}

/** The one statement that reads a selection. `list` is what is selected of each row, or else it writes that. */
export function selectOf(
  table: Table,
  selection: Selection,
  list: string | ((writer: SqlWriter) => string),
): Statement {
  if (typeof list !== 'string') return writeSelect(table, selection, list);
  const write = (): Statement => writeSelect(table, selection, () => list);
  const { keys, limit, offset, after, lock } = selection;
  if (offset || after) return write();
  const shape: unknown[] = [list, limit, lock];
  if (keys) for (const { name, isDescending } of keys) shape.push(name, isDescending);
  return statementWhere(table, selection, shape, [], write);
}

function writeSelect(table: Table, selection: Selection, listOf: (writer: SqlWriter) => string): Statement {
  const { keys = [], lock } = selection;
  const { layout } = table;
  const writer = table.writer();
  const source = mainOf(table);
  const list = listOf(writer);
  const parts = rangesOf(writer, source, selection).map((range) => {
    const tests = rowTestsOf(writer, source, selection).concat(range.map((test) => test()));
    return `from ${layout.table}${whereSql(tests)}${orderSql(source, keys, range.length)}${boundsSql(selection)}`;
  });
  if (parts.length === 1)
    return writer.finish(`select ${list} ${parts[0]}${lock ? LOCKS[writer.dialect][lock] : ''}`);

  const columns = [...layout.columns.keys()].map((name) => referenceTo(source, name)).join(', ');
  const union = parts.map((part, index) => `select * from (select ${columns} ${part}) as range${index}`);
  return writer.finish(
    `select ${list} from (${union.join(' union all ')}) as ${source.alias}${orderSql(source, keys)}${boundsSql(selection)}`,
  );
}
