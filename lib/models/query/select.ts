import { sql, type AliasedRawBuilder, type RawBuilder, type SelectQueryBuilder } from 'kysely';
import type { Definition } from '../definition';
import { isJson, type Values } from '../field-spec';
import type { Builder, Dialect } from '../../sql';
import type { Condition } from './conditions';
import { isSortedByPrefix, SORTED_LENGTH, type SortKey } from './sort';
import { testsOf, type Test } from './where-sql';

/** Which rows to read, all of it checked. */
export interface Selection {
  readonly conditions: readonly Condition[];
  readonly keys?: readonly SortKey[];
  readonly limit?: number | undefined;
  readonly offset?: number | undefined;
  /** A position in the sort. Only the rows past it are read. It needs a limit. */
  readonly after?: readonly unknown[] | undefined;
  /** Keeps others from changing the rows until the transaction ends. */
  readonly isLocking?: boolean;
}

export type Select = SelectQueryBuilder<Record<string, Values>, string, Values>;

/** A model's columns. JSON is read as text, since a parsed string can't be told from an unparsed one. */
export function columnsOf(
  { table, columns }: Definition,
  dialect: Dialect,
): AliasedRawBuilder<unknown, string>[] {
  const text = sql.raw(dialect === 'mysql' ? 'char' : 'text');
  return [...columns].map(([name, spec]) =>
    (isJson(spec) ? sql`cast(${sql.id(table, name)} as ${text})` : sql.id(table, name)).as(name),
  );
}

function sortedBy(table: string, { name, spec }: SortKey): RawBuilder<unknown> {
  const column = sql.id(table, name);
  return isSortedByPrefix(spec) ? sql`substr(${column}, 1, ${sql.lit(SORTED_LENGTH)})` : column;
}

/**
 * Null is the least value, as it is to MySQL and SQLite. Telling PostgreSQL so keeps it from using an
 * index, so it isn't told for the first `settled` keys, which are known to be all null or never null.
 */
function ordered(
  query: Select,
  table: string,
  keys: readonly SortKey[],
  dialect: Dialect,
  settled = 0,
): Select {
  // No two rows tie on a unique key, but MySQL leaves its index unused if the order goes on past it.
  const isLast = ({ spec }: SortKey): boolean => !!spec.unique && !spec.optional && !isSortedByPrefix(spec);
  const needed = dialect === 'mysql' ? keys.slice(0, keys.findIndex(isLast) + 1 || undefined) : keys;
  return needed.reduce((sorted, key, index) => {
    const direction = key.isDescending ? 'desc' : 'asc';
    const isMixed = dialect === 'postgres' && key.spec.optional && index >= settled;
    const nulls = isMixed ? ` nulls ${key.isDescending ? 'last' : 'first'}` : '';
    return sorted.orderBy(sql`${sortedBy(table, key)} ${sql.raw(direction + nulls)}`);
  }, query);
}

/**
 * What lies past a position, as ranges that an index can seek: the rest of the rows that tie with it on
 * all but the last key, on all but the last two, and so on. One condition with ORs would scan instead.
 */
function rangesAfter(table: string, keys: readonly SortKey[], position: readonly unknown[]): Test[][] {
  const ties: Test[] = [];
  return keys.flatMap((key, index) => {
    const [column, value] = [sortedBy(table, key), position[index]];
    const past: Test[] = [];
    if (value !== null) past.push(key.isDescending ? sql`${column} < ${value}` : sql`${column} > ${value}`);
    if (value !== null && key.isDescending && key.spec.optional) past.push(sql`${column} is null`);
    if (value === null && !key.isDescending) past.push(sql`${column} is not null`);
    const ranges = past.map((test) => [...ties, test]);
    ties.push(value === null ? sql`${column} is null` : sql`${column} = ${value}`);
    return ranges;
  });
}

function rangesOf(table: string, { keys = [], after, limit, offset }: Selection, dialect: Dialect): Test[][] {
  if (after) return rangesAfter(table, keys, after);
  const [first] = keys;
  if (dialect !== 'postgres' || !first?.spec.optional || !first.spec.index || limit === undefined || offset)
    return [[]];
  const column = sortedBy(table, first);
  return [[sql`${column} is null`], [sql`${column} is not null`]];
}

/** The one statement that reads a selection. */
export function selectOf(
  db: Builder,
  definition: Definition,
  selection: Selection,
  dialect: Dialect,
): Select {
  const { table } = definition;
  const { conditions, keys = [], limit, offset, isLocking } = selection;
  const tests = testsOf(conditions, table, dialect);
  const columns = columnsOf(definition, dialect);
  const bounded = (query: Select): Select => {
    // MySQL and SQLite take no offset without a limit.
    const limited =
      limit === undefined && !offset ? query : query.limit(sql.lit(limit ?? Number.MAX_SAFE_INTEGER));
    return offset ? limited.offset(sql.lit(offset)) : limited;
  };
  const parts = rangesOf(table, selection, dialect).map((range) => {
    const all: Select = db.selectFrom(table).select(columns);
    const some = [...tests, ...range].reduce((query, test) => query.where(test), all);
    return bounded(ordered(some, table, keys, dialect, range.length));
  });

  if (parts.length > 1) {
    const each = parts.map((part, index) => sql`select * from ${part} as ${sql.id(`range${index}`)}`);
    const union = sql<Values>`(${sql.join(each, sql` union all `)})`.as(table);
    return bounded(ordered(db.selectFrom(union).selectAll(), table, keys, dialect));
  }
  const only = parts[0] as Select;
  if (!isLocking || dialect === 'sqlite') return only;
  // The weaker lock lets others go on adding rows that refer to these.
  return dialect === 'postgres' ? only.forNoKeyUpdate() : only.forUpdate();
}
