import type { FieldSpec, Values } from '../../field-spec';
import { isSortedByPrefix, SORTED_LENGTH } from '../../query/sort';
import type { Settings } from '../options';
import { readListQuery } from '../query';

/** How `liveList` has to compare a key's values, where their JSON doesn't show it. */
function comparisonOf(spec: FieldSpec): object {
  if (spec.kind === 'bigint' || spec.kind === 'decimal') return { isNumeric: true };
  return isSortedByPrefix(spec) ? { length: SORTED_LENGTH } : {};
}

/**
 * The comment that opens a live stream. It describes the list's order, so that a client can put a changed row
 * where the database would. A browser's EventSource ignores it.
 */
export function greetingOf(query: Values, settings: Settings): Buffer {
  const sorts = Object.entries(query).filter(([key]) => /^sort(?:\[|$)/.test(key));
  const { keys } = readListQuery(Object.fromEntries(sorts), settings);
  const sort = keys.map(({ name, spec, isDescending }) => ({ name, isDescending, ...comparisonOf(spec) }));
  return Buffer.from(`: open ${JSON.stringify({ v: 1, sort })}\n\n`);
}
