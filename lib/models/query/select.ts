import { sql, type AliasedRawBuilder } from 'kysely';
import type { Statement } from '../../data/sql';
import { operandOf } from '../columns/column';
import { isInteger } from '../field-spec';
import type { Link, Table } from '../table';
import type { Test } from './field-sql';
import { isSortedByPrefix, SORTED_LENGTH, type SortKey } from './sort';
import { selectionsOf, type Select, type Source } from './source';
import { statementOf, type StatementShape } from './statement';
import { isUniqueInReach } from './tenant-conditions';
import { chained, countOf, selectFrom, type RowFilter } from './where-sql';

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

/** What is selected of each row: the SQL of its values, and then the counts of some relations. */
export interface SelectList {
  readonly values: readonly string[];
  readonly counts?: ReadonlyMap<string, Link> | undefined;
}

const LOCKS = {
  // The weaker lock lets others go on adding rows that refer to these.
  postgres: { update: 'for no key update', share: 'for key share' },
  mysql: { update: 'for update', share: 'lock in share mode' },
  // A transaction that writes has the whole database to itself.
  sqlite: undefined,
};

export function selectedOf(
  source: Source,
  { values, counts }: SelectList,
): AliasedRawBuilder<unknown, string>[] {
  const counted = Array.from(counts?.values() ?? [], (link, place) => countOf(source, link).as(`n${place}`));
  return [...selectionsOf(values), ...counted];
}

function sortedBy(source: Source, { name, spec }: SortKey): string {
  const value = source.table.layout.column(name).ordered(source.reference(name));
  return isSortedByPrefix(spec) ? `substr(${value}, 1, ${SORTED_LENGTH})` : value;
}

/**
 * The terms of an `order by`. Null is the least value, as it is to MySQL and SQLite. Telling PostgreSQL so keeps it
 * from using an index, so it isn't told for the first `settled` keys, which are known to be all null or never null.
 */
export function orderSql(source: Source, keys: readonly SortKey[], settled = 0): string {
  const { dialect } = source.table.database;
  // No two rows tie on a unique key, but MySQL leaves its index unused if the order goes on past it.
  const isUnique = ({ spec }: SortKey): boolean =>
    isUniqueInReach(source.table, spec) && !spec.optional && !isSortedByPrefix(spec);
  const uniqueAt = dialect === 'mysql' ? keys.findIndex(isUnique) : -1;
  const needed = uniqueAt < 0 ? keys : keys.slice(0, uniqueAt + 1);
  const terms = needed.map((key, index) => {
    const isMixed = dialect === 'postgres' && key.spec.optional && index >= settled;
    const nulls = isMixed ? ` nulls ${key.isDescending ? 'last' : 'first'}` : '';
    return `${sortedBy(source, key)} ${key.isDescending ? 'desc' : 'asc'}${nulls}`;
  });
  return terms.join(', ');
}

/**
 * What lies past a position, as ranges that an index can seek: the rest of the rows that tie with it on
 * all but the last key, on all but the last two, and so on. Each range has one test for each key that it fixes.
 */
function rangesAfter(source: Source, keys: readonly SortKey[], position: readonly unknown[]): Test[][] {
  const ties: Test[] = [];
  return keys.flatMap((key, index) => {
    const subject = sql.raw(sortedBy(source, key));
    const value = position[index];
    const column = source.table.layout.column(key.name);
    // On a `not null` column, MySQL's `is null` finds the zero dates, which are in another range already.
    const mayBeNull = key.spec.optional && !column.actual?.isNotNull;
    const compared = (sign: string): Test => sql`${subject} ${sql.raw(sign)} ${operandOf(column, value)}`;
    const isNull: Test = sql`${subject} is null`;
    const past: Test[] = [];
    if (value !== null) past.push(compared(key.isDescending ? '<' : '>'));
    if (value !== null && key.isDescending && mayBeNull) past.push(isNull);
    if (value === null && !key.isDescending) past.push(sql`${subject} is not null`);
    const ranges = past.map((test) => [...ties, test]);
    ties.push(value === null ? isNull : compared('='));
    return ranges;
  });
}

/** The ranges that are each read on their own, and then merged. One condition with ORs would scan instead. */
function rangesOf(source: Source, { keys = [], after, limit, offset, lock }: Selection): Test[][] {
  const { dialect } = source.table.database;
  if (after) {
    const ranges = rangesAfter(source, keys, after);
    if (dialect !== 'mysql') return ranges;
    // MySQL does seek each range of an OR. A union would copy the rows, which may change dates that have zeros.
    const tests = ranges.map((range) => chained(range, 'and'));
    return [[chained(tests, 'or')]];
  }
  const [first] = keys;
  const isIndexedWithNulls = dialect === 'postgres' && first?.spec.optional && first.spec.index;
  if (!isIndexedWithNulls || limit === undefined || offset || lock) return [[]];
  const subject = sql.raw(sortedBy(source, first));
  return [[sql`${subject} is null`], [sql`${subject} is not null`]];
}

function sortedAndLimited(rows: Select, source: Source, selection: Selection, settled = 0): Select {
  const { keys = [], limit, offset } = selection;
  const sorted = keys.length > 0 ? rows.orderBy(sql.raw(orderSql(source, keys, settled))) : rows;
  // MySQL and SQLite take no offset without a limit.
  if (offset) return sorted.limit(sql.lit(limit ?? Number.MAX_SAFE_INTEGER)).offset(sql.lit(offset));
  return limit === undefined ? sorted : sorted.limit(sql.lit(limit));
}

function rowsOf(source: Source, selection: Selection): Select {
  const { db, table } = source;
  const parts = rangesOf(source, selection).map((range) => {
    const rows = range.reduce((query, test) => query.where(test), selectFrom(source, selection));
    return sortedAndLimited(rows, source, selection, range.length);
  });
  if (parts.length === 1) return parts[0] as Select;
  const columns = Array.from(table.layout.columns.values(), ({ name, spec }) =>
    sql.raw(source.reference(name)).as(spec.column),
  );
  const union = parts
    .map((part, index) => db.selectFrom(part.select(columns).as(`range${index}`)).selectAll() as Select)
    .reduce((all, part) => all.unionAll(part));
  return sortedAndLimited(db.selectFrom(union.as(source.alias)), source, selection);
}

function shapeOf(selection: Selection, list: SelectList): StatementShape | undefined {
  const { keys = [], limit, offset, after, lock } = selection;
  if (offset || after || list.counts) return undefined;
  const parts: unknown[] = ['select', ...list.values, limit, lock];
  for (const { name, isDescending } of keys) parts.push(name, isDescending);
  return { parts, parameters: [], filter: selection };
}

/** The one statement that reads a selection. */
export function selectOf(table: Table, selection: Selection, list: SelectList): Statement {
  const statement = statementOf(table, shapeOf(selection, list), (source) => {
    const query = rowsOf(source, selection).select(selectedOf(source, list));
    const lock = selection.lock && LOCKS[table.database.dialect]?.[selection.lock];
    return lock ? query.modifyEnd(sql.raw(lock)) : query;
  });
  const [first] = selection.conditions;
  const isById = first?.operator === 'eq' && first.name === 'id' && isInteger(first.spec);
  if (!isById || statement.parameters.length !== 1) return statement;
  return { sql: statement.sql, parameters: statement.parameters, isKeyLookup: true };
}
