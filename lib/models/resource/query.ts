import type { FieldSpec, Values } from '../field-spec';
import { NO_SUCH_FIELD } from '../input';
import { Issues } from '../issues';
import { conditionOf, type Condition } from '../query/conditions';
import { parseSort, type SortKey } from '../query/sort';
import { fromText } from '../values';
import type { Settings } from './options';

export const [DEFAULT_LIMIT, MOST_LIMIT, MOST_OFFSET] = [50, 500, 2 ** 31 - 1];
/** A page's statement repeats its filters for each range of the sort, and SQLite takes 32,766 parameters. */
const MOST_VALUES = 1000;
export const CONTROLS = ['sort', 'limit', 'offset', 'cursor', 'count', 'include'];
const FILTER = /^(\w+)(?:\[(\w*)\](?:\[\d*\])?)?$/;

/** What a client asked of a list. */
export interface ListQuery {
  readonly conditions: Condition[];
  readonly keys: SortKey[];
  readonly limit: number;
  readonly offset: number;
  readonly cursor: string | undefined;
  readonly wantsCount: boolean;
  readonly include: string[];
}

/** The columns that clients know of. To them a hidden one is as unknown as any other name. */
export const visibleColumns = ({ definition }: Settings): Map<string, FieldSpec> =>
  new Map([...definition.columns].filter(([, spec]) => !spec.hidden));

/** An override may have put other values than text in `ctx.query`. */
const textsOf = (value: unknown): string[] =>
  [value].flat().map((each) => (each instanceof Date ? each.toISOString() : String(each)));

function readIncludes(given: unknown, { include }: Settings, issues: Issues): string[] {
  const paths = textsOf(given ?? [])
    .flatMap((text) => text.split(','))
    .filter(Boolean);
  if (paths.some((path) => !include.includes(path)))
    issues.add('include', include.length > 0 ? `takes ${include.join(', ')}` : 'takes no relation here');
  return paths;
}

function readFilters(query: Values, columns: ReadonlyMap<string, FieldSpec>, issues: Issues): Condition[] {
  const groups = new Map<string, { name: string; spec: FieldSpec; operator: string; texts: string[] }>();
  let values = 0;
  for (const [key, given] of Object.entries(query)) {
    if (CONTROLS.includes(key)) continue;
    const [, name = key, operator = 'eq'] = FILTER.exec(key) ?? [];
    const spec = columns.get(name);
    if (!spec || given === undefined) {
      issues.add(name, spec ? 'has no value' : NO_SUCH_FIELD);
      continue;
    }
    // A list is one text with commas, or else repeated, for values that hold commas themselves.
    const isJoined = operator === 'in' && typeof given === 'string' && key === `${name}[in]`;
    const texts = isJoined ? given.split(',').filter(() => given !== '') : textsOf(given);
    const id = operator === 'in' ? `${name} in` : key;
    groups.set(id, { name, spec, operator, texts: [...(groups.get(id)?.texts ?? []), ...texts] });
    values += texts.length;
  }
  if (values > MOST_VALUES) issues.add('', `has more than ${MOST_VALUES} values`);

  return [...groups.values()].map(({ name, spec, operator, texts }) => {
    const isPart = operator === 'contains' && !spec.item;
    const parsed = isPart
      ? texts
      : texts.map((text) => fromText(operator === 'contains' ? (spec.item ?? spec) : spec, text));
    if (operator !== 'in' && texts.length > 1)
      issues.add(name, `is given more than once. For any of several values, use ${name}[in]`);
    return conditionOf(name, spec, operator, operator === 'in' ? parsed : parsed[0], issues);
  });
}

export function readListQuery(query: Values, settings: Settings): ListQuery {
  const issues = new Issues('query');
  const columns = visibleColumns(settings);
  const control = (name: string, form: RegExp, expected: string): string | undefined => {
    if (query[name] === undefined) return undefined;
    const [text = '', ...more] = textsOf(query[name]);
    return form.test(text) && more.length === 0 ? text : issues.add(name, `must be ${expected}, given once`);
  };
  const conditions = readFilters(query, columns, issues);
  const limit = Number(control('limit', /^0*[1-9]\d*$/, 'a whole number, 1 or more') ?? DEFAULT_LIMIT);
  const offset = Number(control('offset', /^\d+$/, 'a whole number, 0 or more') ?? 0);
  const cursor = control('cursor', /./, 'the one in a Link header');
  const wantsCount = control('count', /^(?:true|false)$/, 'true or false') === 'true';
  const include = readIncludes(query.include, settings, issues);
  if (offset > MOST_OFFSET) issues.add('offset', `must be at most ${MOST_OFFSET}`);
  if (offset > 0 && cursor) issues.add('offset', "can't be used with a cursor");
  issues.throwIfAny();
  const keys = parseSort(columns, textsOf(query.sort ?? []).join(',') || undefined);
  return { conditions, keys, limit: Math.min(limit, MOST_LIMIT), offset, cursor, wantsCount, include };
}

/** The relations asked of one row, which is all that its query may hold. */
export function readRowQuery(query: Values, settings: Settings): string[] {
  const issues = new Issues('query');
  for (const key of Object.keys(query))
    if (key !== 'include') issues.add(key, 'is not known. One row takes only include');
  const paths = readIncludes(query.include, settings, issues);
  issues.throwIfAny();
  return paths;
}
