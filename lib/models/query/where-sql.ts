import type { Statement } from '../../data/sql';
import type { Link, Table } from '../table';
import type { Condition, RelationCondition } from './conditions';
import { fieldSql } from './field-sql';
import type { SqlWriter } from './sql-writer';

/** A table under the name that it has in a statement. */
export interface Aliased {
  readonly table: Table;
  readonly alias: string;
}

/** Which rows of a table a statement reaches. */
export interface RowFilter {
  readonly conditions: readonly Condition[];
  readonly withDeleted?: boolean;
  /** The condition of a partial index, as the database's catalog gives it. */
  readonly indexPredicate?: string | undefined;
}

const MAX_CHAIN_LENGTH = 16;

/** The main table of a statement, which goes by its own name. */
export const mainOf = (table: Table): Aliased => ({ table, alias: table.layout.alias });

export const aliased = (writer: SqlWriter, table: Table): Aliased => ({
  table,
  alias: writer.aliasFor(table.layout),
});

export const referenceTo = ({ table, alias }: Aliased, name: string): string =>
  `${alias}.${table.layout.column(name).sql}`;

export const fromSql = ({ table, alias }: Aliased): string => `${table.layout.table} as ${alias}`;

/** Joins tests. A long chain is split in halves, since SQLite refuses an expression that is 1,000 deep. */
function chained(tests: readonly string[], word: 'and' | 'or'): string {
  if (tests.length <= 1) return tests[0] ?? (word === 'and' ? '1 = 1' : '1 = 0');
  if (tests.length <= MAX_CHAIN_LENGTH) return `(${tests.join(` ${word} `)})`;
  const half = tests.length >> 1;
  return `(${chained(tests.slice(0, half), word)} ${word} ${chained(tests.slice(half), word)})`;
}

/** The test that leaves out soft-deleted rows, where the table has them. */
export const notDeleted = (source: Aliased): string[] =>
  source.table.definition.hasSoftDelete ? [`${referenceTo(source, 'deletedAt')} is null`] : [];

export const whereSql = (tests: readonly string[]): string =>
  tests.length > 0 ? ` where ${chained(tests, 'and')}` : '';

/** The `from` and the tests of a subquery for the rows that are related to one row of `source`. */
function relatedRows(writer: SqlWriter, source: Aliased, link: Link): [Aliased, string, string[]] {
  const target = aliased(writer, link.target);
  const [own, theirs] = [referenceTo(source, link.ownKey), referenceTo(target, link.targetKey)];
  if (!link.pairs) return [target, fromSql(target), [`${theirs} = ${own}`, ...notDeleted(target)]];
  const pairs = aliased(writer, link.pairs.table);
  const from = `${fromSql(pairs)} join ${fromSql(target)} on ${theirs} = ${referenceTo(pairs, link.pairs.to)}`;
  const tie = `${referenceTo(pairs, link.pairs.from)} = ${own}`;
  return [target, from, [tie, ...notDeleted(pairs), ...notDeleted(target)]];
}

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
function fromRelatedSql(writer: SqlWriter, source: Aliased, { link, conditions }: RelationCondition): string {
  const target = aliased(writer, link.target);
  const where = whereSql(rowTestsOf(writer, target, { conditions }));
  let keys = `select ${referenceTo(target, link.targetKey)} from ${fromSql(target)}${where}`;
  if (link.pairs) {
    const pairs = aliased(writer, link.pairs.table);
    const tests = [`${referenceTo(pairs, link.pairs.to)} in (${keys})`, ...notDeleted(pairs)];
    keys = `select ${referenceTo(pairs, link.pairs.from)} from ${fromSql(pairs)}${whereSql(tests)}`;
  }
  return `${referenceTo(source, link.ownKey)} in (${keys})`;
}

function relationSql(
  writer: SqlWriter,
  source: Aliased,
  { operator, link, conditions }: RelationCondition,
): string {
  const [target, from, tests] = relatedRows(writer, source, link);
  const key = link.target.definition.columns.get(link.targetKey);
  if (link.relation.kind === 'hasOne' && !key?.unique && conditions.length > 0) {
    // Of several rows with the key, only the first is the related one.
    const [earlier, others, ties] = relatedRows(writer, source, link);
    const isEarlier = `${referenceTo(earlier, 'id')} < ${referenceTo(target, 'id')}`;
    tests.push(`not exists (select 1 from ${others}${whereSql([...ties, isEarlier])})`);
  }
  const where = whereSql([...tests, ...testsOf(writer, target, conditions)]);
  if (operator === 'some') return `exists (select 1 from ${from}${where})`;
  // The offset keeps MariaDB from reading the whole related table first, which it does even for one page.
  const bound = source.table.layout.actual.isMariaDb ? ' limit 1 offset 0' : '';
  return `not exists (select 1 from ${from}${where}${bound})`;
}

function conditionSql(writer: SqlWriter, source: Aliased, condition: Condition): string {
  if ('name' in condition) return fieldSql(writer, source.table.layout, source.alias, condition);
  if ('link' in condition) {
    // SQLite runs an `exists` for every row of the outer table, however few rows are related.
    const isReversed =
      writer.dialect === 'sqlite' &&
      condition.link.relation.kind !== 'hasOne' &&
      isSeekable(source.table, [condition]);
    return (isReversed ? fromRelatedSql : relationSql)(writer, source, condition);
  }
  const test = chained(
    testsOf(writer, source, condition.conditions),
    condition.operator === 'any' ? 'or' : 'and',
  );
  // SQL's own `not` would leave out the rows for which the test is null.
  return condition.operator === 'not' ? `((${test}) is not true)` : test;
}

/** The SQL of each condition. */
export const testsOf = (writer: SqlWriter, source: Aliased, conditions: readonly Condition[]): string[] =>
  conditions.map((condition) => conditionSql(writer, source, condition));

/** The tests for the rows that meet the conditions and, unless `withDeleted`, are not soft-deleted. */
export function rowTestsOf(
  writer: SqlWriter,
  source: Aliased,
  { conditions, withDeleted, indexPredicate }: RowFilter,
): string[] {
  const tests = testsOf(writer, source, conditions);
  if (indexPredicate) tests.push(`(${indexPredicate})`);
  return withDeleted ? tests : tests.concat(notDeleted(source));
}

/**
 * A statement that ends in the tests of a selection. If those only compare fields with values, its SQL is written
 * once. `shape` lists what else the SQL depends on, and `parameters` are those before the tests. Both are added to.
 */
export function statementWhere(
  { layout }: Table,
  { conditions, withDeleted, indexPredicate }: RowFilter,
  shape: unknown[],
  parameters: unknown[],
  write: () => Statement,
): Statement {
  shape.push(!!withDeleted, indexPredicate);
  for (const condition of conditions) {
    if (condition.operator !== 'eq' || condition.value === null) return write();
    const column = layout.column(condition.name);
    if (!column.canHold(condition.value)) return write();
    shape.push(column);
    parameters.push(column.compared(condition.value));
  }
  return layout.cache.statement(shape, parameters, write);
}

/** A subquery for the number of rows that are related to one row of `source`. */
export function countSql(writer: SqlWriter, source: Aliased, link: Link): string {
  const [target, from, tests] = relatedRows(writer, source, link);
  if (!link.isMany) return `case when exists (select 1 from ${from}${whereSql(tests)}) then 1 else 0 end`;
  // A join table that Ravel didn't make may hold a pair twice.
  const counted = link.pairs ? `distinct ${referenceTo(target, 'id')}` : '*';
  return `(select count(${counted}) from ${from}${whereSql(tests)})`;
}
