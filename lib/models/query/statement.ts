import type { Compilable } from 'kysely';
import type { Statement } from '../../data/sql';
import type { Table } from '../table';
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
}

/** Adds a shape's filter to its parts and parameters. It returns false if the filter does more than compare fields with values. */
function addFilter(table: Table, { parts, parameters, filter }: StatementShape): boolean {
  if (!filter) return true;
  if (filter.test) return false;
  for (const condition of conditionsFor(table, filter)) {
    if (!('name' in condition) || !PLAIN_OPERATORS.includes(condition.operator)) return false;
    const { name, operator, value, isExact } = condition;
    const column = table.layout.column(name);
    if (!column.canHold(value)) return false;
    parts.push(column, isExact ? 'exact' : operator, value === null);
    if (value !== null) parameters.push(column.compared(value));
    if (isExact) parameters.push(value);
  }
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
  return table.layout.cache.statement(shape.parts, shape.parameters, compile);
}
