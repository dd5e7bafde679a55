import { UsageError } from '../../../decorators/usage-error';
import type { Values } from '../field-spec';
import { compareValues } from '../values';
import type { Condition, FieldCondition } from './conditions';
import { regexFor } from './contains';

type Matcher = (row: Values) => boolean;

/** A Date as its time, so that `===` compares it. */
const plain = (value: unknown): unknown => (value instanceof Date ? value.getTime() : value);

function testOf({ spec, operator, value: given }: FieldCondition): (value: unknown) => boolean {
  const wanted = plain(given);
  switch (operator) {
    case 'eq':
      return (value) => value === wanted;
    case 'ne':
      return (value) => value !== wanted;
    case 'gt':
      return (value) => value !== null && compareValues(spec, value, wanted) > 0;
    case 'gte':
      return (value) => value !== null && compareValues(spec, value, wanted) >= 0;
    case 'lt':
      return (value) => value !== null && compareValues(spec, value, wanted) < 0;
    case 'lte':
      return (value) => value !== null && compareValues(spec, value, wanted) <= 0;
    case 'in':
    case 'notIn': {
      const choices = new Set((given as unknown[]).map(plain));
      return (value) => choices.has(value) === (operator === 'in');
    }
    case 'contains':
    case 'startsWith': {
      if (spec.item) return (value) => Array.isArray(value) && value.some((item) => plain(item) === wanted);
      const pattern = new RegExp((operator === 'startsWith' ? '^' : '') + regexFor(given as string));
      return (value) => value !== null && pattern.test(value as string);
    }
  }
}

function matcherFor(condition: Condition): Matcher {
  if ('link' in condition) {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      `watch() and live streams see one row at a time, so they can't take a condition on a relation, such as this one to '${condition.link.target.name}'. Filter by the row's own fields.`,
    );
  }
  if ('name' in condition) {
    const test = testOf(condition);
    return (row) => test(plain(row[condition.name]));
  }
  const matchers = condition.conditions.map(matcherFor);
  if (condition.operator === 'any') return (row) => matchers.some((matches) => matches(row));
  return (row) => matchers.every((matches) => matches(row)) === (condition.operator === 'all');
}

/** Whether a row meets the conditions, with the answer that the database would give. It refuses relations. */
export const matcherOf = (conditions: readonly Condition[]): Matcher =>
  matcherFor({ operator: 'all', conditions });
