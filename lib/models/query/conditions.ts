import { isInteger, isJson, isText, type FieldSpec } from '../field-spec';
import { badQuery, type Issues } from '../issues';
import type { Link, Table } from '../table';
import { Invalid, parseType } from '../values';

const COMPARISONS = ['eq', 'ne', 'gt', 'gte', 'lt', 'lte', 'in', 'notIn'] as const;
const OPERATORS = [...COMPARISONS, 'contains', 'startsWith'] as const;
export type Operator = (typeof OPERATORS)[number];

/** A test of one field. */
export interface FieldCondition {
  readonly name: string;
  readonly spec: FieldSpec;
  readonly operator: Operator;
  readonly value: unknown;
  /** With `eq`, the text has to be the very same, whatever the column's collation. */
  readonly isExact?: boolean;
}

/** Holds when all of its conditions do, when any does, or when not all do. */
export interface Combination {
  readonly operator: 'all' | 'any' | 'not';
  readonly conditions: readonly Condition[];
}

/** Holds when some related row meets all of its conditions, or when none does. */
export interface RelationCondition {
  readonly operator: 'some' | 'none';
  readonly link: Link;
  readonly conditions: readonly Condition[];
  /** Whether soft-deleted rows count as related. It is for a link with no join table. */
  readonly withDeleted?: boolean;
}

/** A checked condition. Both SQL and the matching of live rows are made from these. */
export type Condition = FieldCondition | Combination | RelationCondition;

/** A condition that no row meets. */
export const NEVER: Condition = { operator: 'any', conditions: [] };

const ANY_INT: FieldSpec = { kind: 'int', max: Number.MAX_SAFE_INTEGER };
const MAX_SEARCH_TEXT_LENGTH = 255;
const MAX_LISTED_NUMBERS = 250_000;
const MAX_LISTED_VALUES = 10_000;

export const takesList = (operator: string): boolean => operator === 'in' || operator === 'notIn';

/** Whether any of the conditions, at any depth, is about related rows. */
export const reachesRelations = (conditions: readonly Condition[]): boolean =>
  conditions.some((each) => 'link' in each || ('conditions' in each && reachesRelations(each.conditions)));

/** The operators that a field takes. */
export function operatorsOf(spec: FieldSpec): readonly Operator[] {
  if (isJson(spec)) return spec.item && !isJson(spec.item) ? ['eq', 'ne', 'contains'] : ['eq', 'ne'];
  return isText(spec) ? OPERATORS : COMPARISONS;
}

function parseOperand(spec: FieldSpec, operator: Operator, value: unknown): unknown {
  if (value === undefined) return new Invalid('is undefined. Leave the condition out, or compare with null');
  if (takesList(operator)) {
    const max = isInteger(spec) ? MAX_LISTED_NUMBERS : MAX_LISTED_VALUES;
    if (!Array.isArray(value) || value.length > max)
      return new Invalid(`must be a list of at most ${max} values`);
    const values = Array.from(value, (each) => parseOperand(spec, 'eq', each));
    return values.find((each) => each instanceof Invalid) ?? values;
  }
  if (operator === 'contains' || operator === 'startsWith') {
    if (spec.item) return parseType(spec.item, value);
    const isTooLong = typeof value === 'string' && value.length > MAX_SEARCH_TEXT_LENGTH;
    return isTooLong
      ? new Invalid(`must be at most ${MAX_SEARCH_TEXT_LENGTH} characters long`)
      : parseType({ kind: 'text' }, value);
  }
  if (value === null && (operator === 'eq' || operator === 'ne')) return null;
  return isJson(spec) ? new Invalid('can only be compared with null') : parseType(spec, value);
}

/** Checks a test of one field. What is wrong with it goes to `issues`, under a path that begins with `at`. */
export function conditionOf(
  name: string,
  spec: FieldSpec,
  given: string,
  value: unknown,
  issues: Issues,
  at = '',
): FieldCondition {
  const operator = given as Operator;
  const known = operatorsOf(spec);
  const path = at + (operator === 'eq' ? name : `${name}.${operator}`);
  const parsed = known.includes(operator)
    ? parseOperand(spec, operator, value)
    : new Invalid(`is not a known operator. This field takes ${known.join(', ')}`);
  return { name, spec, operator, value: issues.take(path, parsed) };
}

/** A test of a field against a value that is known to fit it. */
export function fieldIs(
  table: Table,
  name: string,
  value: unknown,
  operator: Operator = 'eq',
): FieldCondition {
  return { name, spec: table.definition.columns.get(name) as FieldSpec, operator, value };
}

/** An id as its field holds it, or an Invalid. It may be given as text from a path. */
export function parseId(spec: FieldSpec, id: unknown): unknown {
  if (spec.kind === 'string') return parseType(spec, typeof id === 'number' ? String(id) : id);
  if (spec.kind === 'uuid' || typeof id !== 'string') return parseType(spec, id);
  if (!/^-?\d+$/.test(id)) return new Invalid('must be a whole number');
  return parseType(spec, spec.kind === 'int' ? Number(id) : id);
}

/** The condition for an id. One that no row could have is a 404. */
export function withId(table: Table, id: unknown): Condition {
  const { definition, database } = table;
  if (!['number', 'string', 'bigint'].includes(typeof id))
    throw badQuery('id', definition.id.kind === 'int' ? 'must be a number' : 'must be text');
  // The column of an int key may be wider than its field says, and a row that is listed has to be found.
  const value = parseId(definition.id.kind === 'int' ? ANY_INT : definition.id, id);
  if (!(value instanceof Invalid)) return { name: 'id', spec: definition.id, operator: 'eq', value };
  // Until the table has been seen, the fault may be the Model's. The query then reports that.
  if (!database.layouts.isKnown(definition)) return NEVER;
  throw table.notFound();
}
