import { digitsOf, holdsText, operandSql, type Column } from '../columns/column';
import type { Layout } from '../columns/layout';
import type { FieldCondition } from './conditions';
import { foldingFor, globFor, regexFor } from './contains';
import type { SqlWriter } from './sql-writer';

const SIGNS = { gt: '>', gte: '>=', lt: '<', lte: '<=' };
/** A longer list goes to SQLite as one JSON parameter, since a statement has a limited number of them. */
const MAX_PLAIN_LIST_LENGTH = 20;

/** Tests a column for any of some values, none of which is null. */
export function listSql(
  writer: SqlWriter,
  column: Column,
  reference: string,
  given: readonly unknown[],
): string {
  const values = given.filter(column.canHold);
  const { kind } = column.spec;
  const subject = column.equated(reference);
  if (values.length === 0) return '1 = 0';
  if (writer.dialect === 'postgres')
    return `${subject} = any(${writer.bind(values.map(column.compared))}${column.cast && `${column.cast}[]`})`;
  if (kind === 'int' && !holdsText(column.actual?.type ?? ''))
    return `${subject} in (${values.map(digitsOf).join()})`;
  // SQLite may read the text of a float as a neighbouring number.
  if (writer.dialect === 'sqlite' && values.length > MAX_PLAIN_LIST_LENGTH && kind !== 'float')
    return `${subject} in (select +value from json_each(${writer.bind(JSON.stringify(values.map(column.compared)))}))`;
  return `${subject} in (${values.map((value) => operandSql(writer, column, value)).join()})`;
}

function hasItemSql(writer: SqlWriter, column: Column, reference: string, item: unknown): string {
  if (column.actual?.type === 'array') return `${reference} @> ${writer.bind(column.stored([item]))}`;
  const json = JSON.stringify(item);
  if (writer.dialect === 'postgres') return `${reference}::jsonb @> ${writer.bind(`[${json}]`)}`;
  if (writer.dialect === 'mysql') return `json_contains(${reference}, ${writer.bind(json)}) = 1`;
  return `exists (select 1 from json_each(${reference}) as "each item" where "each item".value = ${writer.bind(json)} ->> '$')`;
}

function hasTextSql(
  writer: SqlWriter,
  layout: Layout,
  reference: string,
  text: string,
  isAtStart: boolean,
): string {
  if (writer.dialect === 'sqlite')
    return `${reference} glob ${writer.bind((isAtStart ? '' : '*') + globFor(text))}`;
  const pattern = (isAtStart ? '^' : '') + regexFor(text);
  if (writer.dialect === 'postgres') return `${reference}::text collate "C" ~ ${writer.bind(pattern)}`;
  const searched = `convert(${isAtStart ? `left(${reference}, ${[...text].length})` : reference} using utf8mb4)`;
  // The flag keeps MariaDB from adding a folding of its own.
  if (layout.actual.isMariaDb) return `${searched} regexp ${writer.bind(`(?-i)${pattern}`)}`;
  const { folded, replacements } = foldingFor(text);
  const bytes = (each: string): string => `x'${Buffer.from(each).toString('hex')}'`;
  let subject = `cast(${searched} as binary)`;
  for (const [from, to] of replacements) subject = `replace(${subject}, ${bytes(from)}, ${bytes(to)})`;
  return `instr(${subject}, ${bytes(folded)}) > 0`;
}

/** The SQL for a test of one field. Where the field is null, a test that doesn't hold may be null too. */
export function fieldSql(
  writer: SqlWriter,
  layout: Layout,
  alias: string,
  condition: FieldCondition,
): string {
  const { name, operator, value } = condition;
  const column = layout.column(name);
  const reference = `${alias}.${column.sql}`;
  switch (operator) {
    case 'eq':
      if (value === null) return `${reference} is null`;
      if (!column.canHold(value)) return '1 = 0';
      return `${column.equated(reference)} = ${operandSql(writer, column, value)}`;
    case 'ne':
      if (value === null) return `${reference} is not null`;
      return `(${column.equated(reference)} <> ${operandSql(writer, column, value)} or ${reference} is null)`;
    case 'in':
    case 'notIn': {
      const values = (value as unknown[]).filter((each) => each !== null);
      const orNull = values.length < (value as unknown[]).length ? ` or ${reference} is null` : '';
      return `(${listSql(writer, column, reference, values)}${orNull})${operator === 'in' ? '' : ' is not true'}`;
    }
    case 'contains':
    case 'startsWith':
      if (column.spec.item) return hasItemSql(writer, column, reference, value);
      return hasTextSql(writer, layout, reference, value as string, operator === 'startsWith');
    default:
      return `${column.ordered(reference)} ${SIGNS[operator]} ${operandSql(writer, column, value)}`;
  }
}
