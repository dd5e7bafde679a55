// The SQL for a test of one field.
import { sql, type RawBuilder, type SqlBool } from 'kysely';
import { digitsOf, holdsText, operandOf, type Column } from '../columns/column';
import type { Table } from '../table';
import type { FieldCondition } from './conditions';
import { foldingFor, globFor, regexFor } from './contains';
import { isExactText } from './exact-text';
import type { Source } from './source';

/** A condition in SQL. */
export type Test = RawBuilder<SqlBool>;

export const NO_ROW: Test = sql`1 = 0`;

const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' };
/** A longer list goes to SQLite as one JSON parameter, since a statement has a limited number of them. */
const MAX_PLAIN_LIST_LENGTH = 20;

/** Whether a list goes to the driver as one array, so that the SQL is the same for every length. */
export function isOneParameter(
  { database }: Table,
  { spec, actual }: Column,
  values: readonly unknown[],
): boolean {
  if (database.dialect !== 'mysql') return database.dialect === 'postgres';
  // mysql2 writes an array's numbers with commas between them.
  return spec.kind === 'int' && !holdsText(actual?.type ?? '') && values.every(Number.isSafeInteger);
}

/** Tests a field for any of some values, none of which is null. */
function isAnyOf(source: Source, name: string, given: readonly unknown[]): Test {
  const { layout, database } = source.table;
  const column = layout.column(name);
  const { kind } = column.spec;
  const subject = sql.raw(column.equated(source.reference(name)));
  const values = given.filter(column.canHold);
  if (values.length === 0) return NO_ROW;
  if (database.dialect === 'postgres')
    return sql`${subject} = any(${values.map(column.compared)}${sql.raw(column.cast && `${column.cast}[]`)})`;
  if (isOneParameter(source.table, column, values)) return sql`${subject} in (${values})`;
  const isWhole = kind === 'int' && !holdsText(column.actual?.type ?? '');
  if (isWhole || values.every(column.isNumeral))
    return sql`${subject} in (${sql.raw(values.map(digitsOf).join())})`;
  // SQLite may read the text of a float as a neighbouring number.
  if (database.dialect === 'sqlite' && values.length > MAX_PLAIN_LIST_LENGTH && kind !== 'float')
    return sql`${subject} in (select +value from json_each(${JSON.stringify(values.map(column.compared))}))`;
  return sql`${subject} in (${sql.join(values.map(column.compared))})`;
}

function hasItem(source: Source, name: string, item: unknown): Test {
  const { layout, database } = source.table;
  const column = layout.column(name);
  const list = sql.raw(source.reference(name));
  if (column.actual?.type === 'array') return sql`${list} @> ${column.stored([item])}`;
  const json = JSON.stringify(item);
  if (database.dialect === 'postgres') return sql`${list}::jsonb @> ${`[${json}]`}`;
  if (database.dialect === 'mysql') return sql`json_contains(${list}, ${json}) = 1`;
  return sql`exists (select 1 from json_each(${list}) as "each item" where "each item".value = ${json} ->> '$')`;
}

function hasText(source: Source, name: string, text: string, isAtStart: boolean): Test {
  const { layout, database } = source.table;
  const reference = source.reference(name);
  if (database.dialect === 'sqlite')
    return sql`${sql.raw(reference)} glob ${(isAtStart ? '' : '*') + globFor(text)}`;
  const pattern = (isAtStart ? '^' : '') + regexFor(text);
  if (database.dialect === 'postgres') return sql`${sql.raw(reference)}::text collate "C" ~ ${pattern}`;
  const searched = `convert(${isAtStart ? `left(${reference}, ${[...text].length})` : reference} using utf8mb4)`;
  // The flag keeps MariaDB from adding a folding of its own.
  if (layout.actual.isMariaDb) return sql`${sql.raw(searched)} regexp ${`(?-i)${pattern}`}`;
  const { folded, replacements } = foldingFor(text);
  const bytes = (each: string): string => `x'${Buffer.from(each).toString('hex')}'`;
  let subject = `cast(${searched} as binary)`;
  for (const [from, to] of replacements) subject = `replace(${subject}, ${bytes(from)}, ${bytes(to)})`;
  return sql.raw(`instr(${subject}, ${bytes(folded)}) > 0`);
}

/** Where the field is null, a test that doesn't hold may be null too. */
export function fieldTestOf(source: Source, { name, operator, value, isExact }: FieldCondition): Test {
  const column = source.table.layout.column(name);
  const reference = source.reference(name);
  const isNull: Test = sql.raw(`${reference} is null`);
  switch (operator) {
    case 'eq': {
      if (value === null) return isNull;
      if (!column.canHold(value)) return NO_ROW;
      const isEqual: Test = sql`${sql.raw(column.equated(reference))} = ${operandOf(column, value)}`;
      if (!isExact) return isEqual;
      return sql`(${isEqual} and ${isExactText(source.table.database.dialect, sql.raw(reference), value)})`;
    }
    case 'ne':
      if (value === null) return sql.raw(`${reference} is not null`);
      return sql`(${sql.raw(column.equated(reference))} <> ${operandOf(column, value)} or ${isNull})`;
    case 'in':
    case 'notIn': {
      const values = value as unknown[];
      const isListed = isAnyOf(
        source,
        name,
        values.filter((each) => each !== null),
      );
      const test: Test = values.includes(null) ? sql`(${isListed} or ${isNull})` : isListed;
      return operator === 'in' ? test : sql`(${test}) is not true`;
    }
    case 'contains':
    case 'startsWith':
      if (column.spec.item) return hasItem(source, name, value);
      return hasText(source, name, value as string, operator === 'startsWith');
    default:
      return sql`${sql.raw(`${column.ordered(reference)} ${SIGNS[operator]}`)} ${operandOf(column, value)}`;
  }
}
