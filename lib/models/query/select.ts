import { sql, type AliasedRawBuilder } from 'kysely';
import type { Statement } from '../../data/sql';
import { operandOf } from '../columns/column';
import { isInteger } from '../field-spec';
import type { Link, Table } from '../table';
import { reachesRelations } from './conditions';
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

/** A test of one key of a sort. Without a value, it is a test for null. */
interface Bound {
  readonly key: SortKey;
  readonly operator: '<' | '>' | '=' | 'is null' | 'is not null';
  readonly value?: unknown;
}

/** The rows that meet some bounds, which an index can seek. */
type Range = readonly Bound[];

const WHOLE_TABLE: readonly Range[] = [[]];

/**
 * What lies past a position, as ranges: the rest of the rows that tie with it on all but the last key,
 * on all but the last two, and so on. Each range has one bound for each key that it fixes.
 */
function rangesAfter({ layout }: Table, keys: readonly SortKey[], position: readonly unknown[]): Range[] {
  const ties: Bound[] = [];
  return keys.flatMap((key, index) => {
    const value = position[index];
    // On a `not null` column, MySQL's `is null` finds the zero dates, which are in another range already.
    const mayBeNull = key.spec.optional && !layout.column(key.name).actual?.isNotNull;
    const isNull: Bound = { key, operator: 'is null' };
    const past: Bound[] = [];
    if (value !== null) past.push({ key, operator: key.isDescending ? '<' : '>', value });
    if (value !== null && key.isDescending && mayBeNull) past.push(isNull);
    if (value === null && !key.isDescending) past.push({ key, operator: 'is not null' });
    const ranges = past.map((bound) => [...ties, bound]);
    ties.push(value === null ? isNull : { key, operator: '=', value });
    return ranges;
  });
}

/** The ranges that are each read on their own, and then merged. One condition with ORs would scan instead. */
function rangesOf(table: Table, { keys = [], after, limit, offset, lock }: Selection): readonly Range[] {
  if (after) return rangesAfter(table, keys, after);
  const [key] = keys;
  const isIndexedWithNulls = table.database.dialect === 'postgres' && key?.spec.optional && key.spec.index;
  if (!isIndexedWithNulls || limit === undefined || offset || lock) return WHOLE_TABLE;
  return [[{ key, operator: 'is null' }], [{ key, operator: 'is not null' }]];
}

/** MySQL does seek each range of an OR. A union would copy the rows, which may change dates that have zeros. */
const joinsRanges = (table: Table, { after }: Selection): boolean =>
  !!after && table.database.dialect === 'mysql';

function boundTestOf(source: Source, { key, operator, value }: Bound): Test {
  const test: Test = sql.raw(`${sortedBy(source, key)} ${operator}`);
  return value === undefined ? test : sql`${test} ${operandOf(source.table.layout.column(key.name), value)}`;
}

/** The tests of each part of the statement's union. */
function rangeTestsOf(source: Source, selection: Selection, ranges: readonly Range[]): Test[][] {
  const tests = ranges.map((range) => range.map((bound) => boundTestOf(source, bound)));
  if (!joinsRanges(source.table, selection)) return tests;
  const alternatives = tests.map((range) => chained(range, 'and'));
  return [[chained(alternatives, 'or')]];
}

function sortedAndLimited(rows: Select, source: Source, selection: Selection, settled = 0): Select {
  const { keys = [], limit, offset } = selection;
  const sorted = keys.length > 0 ? rows.orderBy(sql.raw(orderSql(source, keys, settled))) : rows;
  // MySQL and SQLite take no offset without a limit.
  if (offset) return sorted.limit(sql.lit(limit ?? Number.MAX_SAFE_INTEGER)).offset(sql.lit(offset));
  return limit === undefined ? sorted : sorted.limit(sql.lit(limit));
}

function rowsOf(source: Source, selection: Selection, ranges: readonly Range[]): Select {
  const { db, table } = source;
  source.isPaged = selection.limit !== undefined;
  const parts = rangeTestsOf(source, selection, ranges).map((range) => {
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

function shapeOf(
  table: Table,
  selection: Selection,
  list: SelectList,
  ranges: readonly Range[],
): StatementShape | undefined {
  const { keys = [], limit, offset, lock } = selection;
  if (offset || list.counts) return undefined;
  const { layout } = table;
  const values = list.values === layout.whole.sql ? 'whole' : list.values.join();
  const parts: unknown[] = ['select', values, limit, lock, keys.length];
  for (const { name, isDescending } of keys) parts.push(name, isDescending);
  if (ranges === WHOLE_TABLE) return { parts, parameters: [], filter: selection };

  const ofRanges: unknown[][] = [];
  for (const range of ranges) {
    const parameters: unknown[] = [];
    for (const { key, operator, value } of range) {
      parts.push(operator);
      if (value === undefined) continue;
      const column = layout.column(key.name);
      if (column.isNumeral(value) || !column.canHold(value)) return undefined;
      parameters.push(column.compared(value));
    }
    parts.push('or');
    ofRanges.push(parameters);
  }
  const afterFilters = joinsRanges(table, selection) ? [ofRanges.flat()] : ofRanges;
  return { parts, parameters: [], filter: selection, afterFilters };
}

/** The one statement that reads a selection. */
export function selectOf(table: Table, selection: Selection, list: SelectList): Statement {
  const ranges = rangesOf(table, selection);
  const statement = statementOf(table, shapeOf(table, selection, list, ranges), (source) => {
    const query = rowsOf(source, selection, ranges).select(selectedOf(source, list));
    const lock = selection.lock && LOCKS[table.database.dialect]?.[selection.lock];
    return lock ? query.modifyEnd(sql.raw(lock)) : query;
  });
  const [first] = selection.conditions;
  const isById = first?.operator === 'eq' && first.name === 'id' && isInteger(first.spec);
  const isKeyLookup = isById && statement.parameters.length === 1;
  const locksOneRow = first?.operator === 'eq' && first.name === 'id' && selection.lock === 'update';
  // What it says of other tables could change, since their rows aren't locked.
  const isRepeatable =
    locksOneRow && !list.counts && !selection.test && !reachesRelations(selection.conditions);
  return { sql: statement.sql, parameters: statement.parameters, isKeyLookup, isRepeatable };
}
