import type { Values } from '../field-spec';
import type { Condition } from './conditions';
import { regexFor } from './contains';

/** A Date as its time, so that `===` compares it. */
const plain = (value: unknown): unknown => (value instanceof Date ? value.getTime() : value);

/** Text is ordered by code point, as in the database. JavaScript's own order differs for emoji. */
const compare = (a: unknown, b: unknown): number =>
  typeof a === 'string' ? Buffer.compare(Buffer.from(a), Buffer.from(b as string)) : Number(a) - Number(b);

function testOf({ spec, operator, value: given }: Condition): (value: unknown) => boolean {
  const wanted = plain(given);
  switch (operator) {
    case 'eq':
      return (value) => value === wanted;
    case 'ne':
      return (value) => value !== wanted;
    case 'gt':
      return (value) => value !== null && compare(value, wanted) > 0;
    case 'gte':
      return (value) => value !== null && compare(value, wanted) >= 0;
    case 'lt':
      return (value) => value !== null && compare(value, wanted) < 0;
    case 'lte':
      return (value) => value !== null && compare(value, wanted) <= 0;
    case 'in': {
      const choices = new Set((given as unknown[]).map(plain));
      return (value) => choices.has(value);
    }
    case 'contains': {
      if (spec.item) return (value) => Array.isArray(value) && value.some((item) => plain(item) === wanted);
      const pattern = new RegExp(regexFor(given as string));
      return (value) => value !== null && pattern.test(value as string);
    }
  }
}

/** Whether a row meets the conditions, with the answer that the database would give. */
export function matcherOf(conditions: readonly Condition[]): (row: Values) => boolean {
  const tests = conditions.map((condition) => [condition.name, testOf(condition)] as const);
  return (row) => tests.every(([name, test]) => test(plain(row[name])));
}
