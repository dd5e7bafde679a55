import { isJson, isText, type FieldSpec } from '../field-spec';
import { badQuery, NO_SUCH_FIELD } from '../issues';

export interface SortKey {
  readonly name: string;
  readonly spec: FieldSpec;
  readonly isDescending: boolean;
}

/** Long text is sorted by its beginning. MySQL looks no further, and a cursor has to fit in a header. */
export const SORTED_LENGTH = 255;
const MAX_SORT_KEYS = 5;

export const isSortedByPrefix = (spec: FieldSpec): boolean => isText(spec) && (spec.max ?? 0) > SORTED_LENGTH;

/** The keys of a sort. The last is always `id`, so that the order is total. */
export function parseSort(columns: ReadonlyMap<string, FieldSpec>, sort: unknown = []): SortKey[] {
  const given: unknown = typeof sort === 'string' ? sort.split(',') : sort;
  if (!Array.isArray(given) || given.length > MAX_SORT_KEYS || given.some((each) => typeof each !== 'string'))
    throw badQuery('sort', `must be at most ${MAX_SORT_KEYS} names of fields, such as -level,name`);
  const keys: SortKey[] = [];
  for (const text of given as string[]) {
    const name = text.trim().replace(/^[-+]/, '');
    const spec = columns.get(name);
    if (!spec) throw badQuery(`sort.${name}`, NO_SUCH_FIELD);
    if (isJson(spec)) throw badQuery(`sort.${name}`, 'has no order');
    if (keys.some((key) => key.name === name)) throw badQuery(`sort.${name}`, 'is given twice');
    keys.push({ name, spec, isDescending: text.trim().startsWith('-') });
  }
  const id = keys.findIndex(({ name }) => name === 'id');
  if (id >= 0) return keys.slice(0, id + 1);
  // In the direction of the last key, so that an index can be read straight through.
  return [
    ...keys,
    { name: 'id', spec: columns.get('id') as FieldSpec, isDescending: keys.at(-1)?.isDescending ?? false },
  ];
}

/** The part of a value that a sort looks at. */
export function sortedPartOf(spec: FieldSpec, value: unknown): unknown {
  if (typeof value !== 'string' || !isSortedByPrefix(spec)) return value;
  return [...value.slice(0, 2 * SORTED_LENGTH)].slice(0, SORTED_LENGTH).join('');
}
