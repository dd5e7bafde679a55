// The SQL for which rows of a table a statement reaches.
import { sql, type RawBuilder } from 'kysely';
import type { FieldSpec } from '../field-spec';
import type { Link, Table } from '../table';
import { callersTenant } from '../tenants';
import { fieldIs, type Condition, type RelationCondition } from './conditions';
import { fieldTestOf, NO_ROW, type Test } from './field-sql';
import type { Select, Source } from './source';
import { isUniqueInReach, tenantConditions } from './tenant-conditions';

/** Which rows of a table a statement asks for. */
export interface RowFilter {
  readonly conditions: readonly Condition[];
  readonly withDeleted?: boolean;
  /** A test that no Condition can express, such as that of a partial index. */
  readonly test?: Test | undefined;
  /** The keys of a join table that are known to lead to the caller's rows, and need no second test. */
  readonly checkedKeys?: readonly string[];
}

const MAX_CHAIN_LENGTH = 16;

/**
 * A filter's conditions, with those that the Model itself puts on its rows. Every table that a Model's statement
 * reads, joins, updates or deletes from is limited by this, and so is the key of the statement's cached SQL.
 */
export function conditionsFor(table: Table, filter: RowFilter): readonly Condition[] {
  const ofTenant = tenantConditions(table, filter.checkedKeys);
  const conditions = ofTenant.length > 0 ? [...filter.conditions, ...ofTenant] : filter.conditions;
  const hidesDeleted = table.definition.hasSoftDelete && !filter.withDeleted;
  return hidesDeleted ? [...conditions, fieldIs(table, 'deletedAt', null)] : conditions;
}

/** Joins tests. A long chain is split in halves, since SQLite refuses an expression that is 1,000 deep. */
export function chained(tests: readonly Test[], word: 'and' | 'or'): Test {
  if (tests.length <= 1) return tests[0] ?? (word === 'and' ? sql`1 = 1` : NO_ROW);
  if (tests.length <= MAX_CHAIN_LENGTH) return sql`(${sql.join(tests, sql.raw(` ${word} `))})`;
  const half = tests.length >> 1;
  return chained([chained(tests.slice(0, half), word), chained(tests.slice(half), word)], word);
}

/** Limits a query to the rows of one of its tables that pass a filter. */
export function filtered<Query extends { where(test: Test): Query }>(
  query: Query,
  source: Source,
  filter: RowFilter = { conditions: [] },
): Query {
  const tests = conditionsFor(source.table, filter).map((condition) => testOf(source, condition));
  if (filter.test) tests.push(filter.test);
  return tests.length > 0 ? query.where(chained(tests, 'and')) : query;
}

/** A query for the rows of a table that pass a filter. It selects nothing yet. */
export const selectFrom = (source: Source, filter?: RowFilter): Select =>
  filtered(source.db.selectFrom(source.aliased) as Select, source, filter);

const isEqual = (a: string, b: string): Test => sql.raw(`${a} = ${b}`);

/** A subquery for the rows of `target` that are related to one row of `source`, and meet the conditions. */
function relatedRows(
  source: Source,
  link: Link,
  target: Source,
  conditions: readonly Condition[] = [],
  withDeleted = false,
): Select {
  const ownKey = source.reference(link.ownKey);
  const targetKey = target.reference(link.targetKey);
  if (!link.pairs) return selectFrom(target, { conditions, withDeleted, test: isEqual(targetKey, ownKey) });
  const { table, from, to } = link.pairs;
  const pairs = source.another(table);
  const joined = selectFrom(pairs, {
    conditions: [],
    test: isEqual(pairs.reference(from), ownKey),
    checkedKeys: [from, to],
  }).innerJoin(target.aliased, (join) => join.on(isEqual(targetKey, pairs.reference(to))));
  return filtered(joined as Select, target, { conditions });
}

const exists = (rows: Select): Test => sql`exists ${rows.select(sql.lit(1).as('one'))}`;

/** Whether an index can find the rows that meet the conditions. */
function isSeekable({ definition, references }: Table, conditions: readonly Condition[]): boolean {
  return conditions.some((each) => {
    if ('link' in each) return each.operator === 'some' && isSeekable(each.link.target, each.conditions);
    if (!('name' in each) || !['eq', 'in'].includes(each.operator) || each.value === null) return false;
    const { name, spec } = each;
    const leadsIndex = definition.indexes.some(({ fields }) => fields[0] === name);
    return name === 'id' || spec.unique || spec.index || references.has(name) || leadsIndex;
  });
}

/** A `some` that begins from the related rows. The other databases choose between this and `exists` themselves. */
function isAmongRelated(source: Source, { link, conditions, withDeleted }: RelationCondition): Test {
  const isAmong = (reference: string, rows: Select, key: string): Test =>
    sql`${sql.raw(reference)} in ${rows.select(sql.raw(key).as('key'))}`;
  const target = source.another(link.target);
  const rows = selectFrom(target, { conditions, withDeleted });
  const ownKey = source.reference(link.ownKey);
  if (!link.pairs) return isAmong(ownKey, rows, target.reference(link.targetKey));
  const { table, from, to } = link.pairs;
  const pairs = source.another(table);
  const test = isAmong(pairs.reference(to), rows, target.reference(link.targetKey));
  return isAmong(
    ownKey,
    selectFrom(pairs, { conditions: [], test, checkedKeys: [from, to] }),
    pairs.reference(from),
  );
}

/** On PostgreSQL, whether an index leads from a row to its related rows. It may begin with the caller's tenant. */
function hasIndexedKey({ pairs, target, targetKey }: Link): boolean {
  const { layout, definition } = pairs?.table ?? target;
  const { spec, actual } = layout.column(pairs?.from ?? targetKey);
  const firstColumns = actual?.indexedUnder ?? [];
  if (firstColumns.includes(spec.column)) return true;
  if (definition.tenant === undefined || callersTenant(definition) === undefined) return false;
  return firstColumns.includes(layout.column(definition.tenant).spec.column);
}

function relationTestOf(source: Source, condition: RelationCondition): Test {
  const { operator, link, conditions, withDeleted } = condition;
  const { database, layout } = source.table;
  const isHasOne = link.relation.kind === 'hasOne';
  // SQLite runs an `exists` for every row of the outer table, however few rows are related.
  if (database.dialect === 'sqlite' && !isHasOne && isSeekable(source.table, [condition]))
    return isAmongRelated(source, condition);

  const target = source.another(link.target);
  let rows = relatedRows(source, link, target, conditions, withDeleted);
  const key = link.target.definition.columns.get(link.targetKey) as FieldSpec;
  if (isHasOne && !isUniqueInReach(link.target, key) && conditions.length > 0) {
    // Of several rows with the key, only the first is the related one.
    const other = source.another(link.target);
    const isEarlier: Test = sql.raw(`${other.reference('id')} < ${target.reference('id')}`);
    rows = rows.where(sql<boolean>`not ${exists(relatedRows(source, link, other).where(isEarlier))}`);
  }
  if (operator === 'some') return exists(rows);
  // The offset keeps MariaDB and PostgreSQL from reading the whole related table, which they may do for one page.
  const seeksEachRow = layout.actual.isMariaDb || (source.isPaged && hasIndexedKey(link));
  return sql`not ${exists(seeksEachRow ? rows.limit(1).offset(0) : rows)}`;
}

function testOf(source: Source, condition: Condition): Test {
  if ('name' in condition) return fieldTestOf(source, condition);
  if ('link' in condition) return relationTestOf(source, condition);
  const tests = condition.conditions.map((each) => testOf(source, each));
  const test = chained(tests, condition.operator === 'any' ? 'or' : 'and');
  // SQL's own `not` would leave out the rows for which the test is null.
  return condition.operator === 'not' ? sql`((${test}) is not true)` : test;
}

/** The number of rows that are related to one row of `source`. */
export function countOf(source: Source, link: Link): RawBuilder<unknown> {
  const target = source.another(link.target);
  const rows = relatedRows(source, link, target);
  if (!link.isMany) return sql`case when ${exists(rows)} then 1 else 0 end`;
  // A join table that Ravel didn't make may hold a pair twice.
  const counted = link.pairs ? `distinct ${target.reference('id')}` : '*';
  return sql`${rows.select(sql.raw(`count(${counted})`).as('count'))}`;
}
