import type { Compilable } from 'kysely';
import type { Statement } from '../../data/sql';
import type { Table } from '../table';
import { takesList, type Condition, type FieldCondition } from './conditions';
import { isOneParameter } from './field-sql';
import { Source } from './source';
import { conditionsFor, type RowFilter } from './where-sql';

/** The operators whose SQL is the same for every value but null. */
const PLAIN_OPERATORS: readonly string[] = ['eq', 'ne', 'gt', 'gte', 'lt', 'lte'];

/** What lets a statement reuse the SQL of an earlier one. */
export interface StatementShape {
  /** Everything that the SQL depends on, besides the filter. */
  readonly parts: unknown[];
  /** The parameters that come before those of the filter. */
  readonly parameters: unknown[];
  readonly filter?: RowFilter;
  /** If the filter is repeated or has tests after it, the parameters that follow each copy of it. */
  readonly afterFilters?: readonly (readonly unknown[])[];
}

function addList(table: Table, { parts, parameters }: StatementShape, condition: FieldCondition): boolean {
  const column = table.layout.column(condition.name);
  const given = condition.value as unknown[];
  const values = given.filter((value) => value !== null && column.canHold(value));
  if (!isOneParameter(table, column, values)) return false;
  parts.push(column, condition.operator, given.includes(null), values.length > 0);
  if (values.length > 0) parameters.push(values.map(column.compared));
  return true;
}

/** Adds a condition to a shape's parts and parameters. It returns false if its SQL depends on more than those. */
function addCondition(table: Table, shape: StatementShape, condition: Condition): boolean {
  const { parts, parameters } = shape;
  if ('link' in condition) return false;
  if (!('name' in condition)) {
    parts.push(condition.operator, condition.conditions.length);
    return condition.conditions.every((each) => addCondition(table, shape, each));
  }
  const { name, operator, value, isExact } = condition;
  if (takesList(operator)) return addList(table, shape, condition);
  if (!PLAIN_OPERATORS.includes(operator)) return false;
  const column = table.layout.column(name);
  if (!column.canHold(value) || (value !== null && column.isNumeral(value))) return false;
  parts.push(column, isExact ? 'exact' : operator, value === null);
  if (value !== null) parameters.push(column.compared(value));
  if (isExact) parameters.push(value);
  return true;
}

function addFilter(table: Table, shape: StatementShape): boolean {
  const { filter } = shape;
  if (!filter) return true;
  if (filter.test) return false;
  for (const condition of conditionsFor(table, filter))
    if (!addCondition(table, shape, condition)) return false;
  return true;
}

/** Makes each statement of a Model. Kysely builds and compiles it, unless it has a shape whose SQL is known already. */
export function statementOf(
  table: Table,
  shape: StatementShape | undefined,
  build: (source: Source) => Compilable,
): Statement {
  const compile = (): Statement => {
    const source = new Source(table);
    return source.compile(build(source));
  };
  if (!shape || !addFilter(table, shape)) return compile();
  const parameters =
    shape.afterFilters?.flatMap((rest) => [...shape.parameters, ...rest]) ?? shape.parameters;
  return table.layout.cache.statement(shape.parts, parameters, compile);
}
