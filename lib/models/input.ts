import type { Definition } from './definition';
import { defaultOf, own, type Values } from './field-spec';
import type { Issues } from './issues';
import { parseValue } from './values';

export const NO_SUCH_FIELD = 'is not a known field';

/** Whether a row has it though nobody writes it. Such a value is ignored, so that a row can be sent back. */
export const isDerived = ({ columns, fields, computed }: Definition, name: string): boolean =>
  computed.has(name) || (columns.has(name) && !fields.has(name));

/**
 * The values of a write, checked. For a `whole` row, a field that is left out takes its default.
 * `at` goes before each issue's path.
 */
export function parseValues(
  definition: Definition,
  given: unknown,
  extent: 'whole' | 'part',
  issues: Issues,
  at = '',
): Values {
  const values: Values = {};
  if (typeof given !== 'object' || given === null || Array.isArray(given)) {
    issues.add(at.slice(0, -1), 'must be an object');
    return values;
  }
  for (const name of Object.keys(given)) {
    if (!definition.fields.has(name) && !isDerived(definition, name)) issues.add(at + name, NO_SUCH_FIELD);
  }
  for (const [name, spec] of definition.fields) {
    const value = own(given as Values, name);
    if (value === undefined && extent === 'part') continue;
    values[name] = issues.take(at + name, parseValue(spec, value === undefined ? defaultOf(spec) : value));
  }
  return values;
}
