import type { Definition } from '../definition';
import { isJson, isPlainObject, isText, type FieldSpec } from '../field-spec';
import { NO_SUCH_FIELD } from '../input';
import { Issues } from '../issues';
import { Invalid, parseType } from '../values';

export const OPERATORS = ['eq', 'ne', 'gt', 'gte', 'lt', 'lte', 'in', 'contains'] as const;
export type Operator = (typeof OPERATORS)[number];

/** One checked test of one column. Both SQL and the matching of live rows are made from these. */
export interface Condition {
  readonly name: string;
  readonly spec: FieldSpec;
  readonly operator: Operator;
  readonly value: unknown;
}

const LONGEST_PART = 255;
/** Whole numbers are written into the SQL. Other values are parameters, of which SQLite takes 32,766. */
const [MOST_NUMBERS, MOST_VALUES] = [250_000, 10_000];

/** The operators that a field takes. */
export function operatorsOf(spec: FieldSpec): readonly Operator[] {
  if (isJson(spec)) return spec.item && !isJson(spec.item) ? ['eq', 'ne', 'contains'] : ['eq', 'ne'];
  return isText(spec) ? OPERATORS : OPERATORS.slice(0, -1);
}

function parseOperand(spec: FieldSpec, operator: Operator, value: unknown): unknown {
  if (value === undefined) return new Invalid('is undefined. Leave the condition out, or compare with null');
  if (operator === 'in') {
    const most = spec.kind === 'int' ? MOST_NUMBERS : MOST_VALUES;
    if (!Array.isArray(value) || value.length > most)
      return new Invalid(`must be a list of at most ${most} values`);
    const values = Array.from(value, (each) => parseOperand(spec, 'eq', each));
    return values.find((each) => each instanceof Invalid) ?? values;
  }
  if (operator === 'contains') {
    if (spec.item) return parseType(spec.item, value);
    const isTooLong = typeof value === 'string' && value.length > LONGEST_PART;
    return isTooLong
      ? new Invalid(`must be at most ${LONGEST_PART} characters long`)
      : parseType({ kind: 'text' }, value);
  }
  if (value === null && (operator === 'eq' || operator === 'ne')) return null;
  return isJson(spec) ? new Invalid('can only be compared with null') : parseType(spec, value);
}

/** One condition, checked. What is wrong with it goes to `issues`, which the caller has to throw. */
export function conditionOf(
  name: string,
  spec: FieldSpec,
  given: string,
  value: unknown,
  issues: Issues,
): Condition {
  const operator = given as Operator;
  const known = operatorsOf(spec);
  const path = operator === 'eq' ? name : `${name}.${operator}`;
  const parsed = known.includes(operator)
    ? parseOperand(spec, operator, value)
    : new Invalid(`is not a known operator. This field takes ${known.join(', ')}`);
  return { name, spec, operator, value: issues.take(path, parsed) };
}

/** The conditions of a `where`. Anything doubtful is a 400, so that none is ever dropped. */
export function parseWhere({ columns }: Definition, where: unknown): Condition[] {
  const issues = new Issues('query');
  const conditions: Condition[] = [];
  if (!isPlainObject(where)) issues.add('where', 'must be an object of conditions');
  for (const [name, given] of isPlainObject(where) ? Object.entries(where) : []) {
    const spec = columns.get(name);
    const tests = isPlainObject(given) ? Object.entries(given) : [['eq', given] as const];
    if (!spec) issues.add(name, NO_SUCH_FIELD);
    else if (tests.length === 0) issues.add(name, 'needs a value or an operator');
    else
      for (const [operator, value] of tests)
        conditions.push(conditionOf(name, spec, operator, value, issues));
  }
  issues.throwIfAny();
  return conditions;
}
