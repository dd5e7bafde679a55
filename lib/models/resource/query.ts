import type { FieldSpec, Values } from '../field-spec';
import { Issues, NO_SUCH_FIELD } from '../issues';
import { conditionOf, takesList, type Condition } from '../query/conditions';
import { parseSort, type SortKey } from '../query/sort';
import type { Settings } from './options';
import { fromCheckbox, fromText } from './text-values';

export const [DEFAULT_LIMIT, MAX_LIMIT, MAX_OFFSET] = [50, 500, 2 ** 31 - 1];
/** A page's statement repeats its filters for each range of the sort, and SQLite takes 32,766 parameters. */
const MAX_VALUES = 1000;
export const CONTROLS = ['sort', 'limit', 'offset', 'cursor', 'count', 'include'];
/** A field, then perhaps an operator, then perhaps the brackets of a list: `level[in][]`. */
const FILTER = /^(\w+)(?:\[([a-z]\w*)\])?(\[\d*\])?$/i;
/** The controls that take a list, which clients may also write as `include[]=a&include[]=b`. */
const LIST_CONTROL = /^(sort|include)(?:\[\d*\])?$/;

const VISIBLE = new WeakMap<object, ReadonlyMap<string, FieldSpec>>();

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

/** The columns that clients know of. A hidden field gets the same answer as a name that doesn't exist. */
export function visibleColumns({ definition }: Settings): ReadonlyMap<string, FieldSpec> {
  const { columns, hidden } = definition;
  if (hidden.length === 0) return columns;
  if (!VISIBLE.has(columns)) VISIBLE.set(columns, new Map([...columns].filter(([, spec]) => !spec.hidden)));
  return VISIBLE.get(columns) as ReadonlyMap<string, FieldSpec>;
}

/** An override may have put other values than text in `ctx.query`. */
const textsOf = (value: unknown): string[] =>
  typeof value === 'string'
    ? [value]
    : [value].flat().map((each) => (each instanceof Date ? each.toISOString() : String(each)));

const controlOf = (key: string): string | undefined =>
  CONTROLS.includes(key) ? key : LIST_CONTROL.exec(key)?.[1];

/** The field that a key of the query filters by, if it is a filter. */
export const filteredFieldOf = (key: string): string | undefined =>
  controlOf(key) ? undefined : (FILTER.exec(key)?.[1] ?? key);

/** The items of `sort` or `include`, however they were written, with commas between them. */
function joinedListOf(query: Values, control: string): string {
  const keys = Object.keys(query).filter((key) => key.startsWith(control) && controlOf(key) === control);
  return keys.length > 0 ? keys.flatMap((key) => textsOf(query[key] ?? [])).join(',') : '';
}

function readIncludes(query: Values, { include }: Settings, issues: Issues): string[] {
  const joined = joinedListOf(query, 'include');
  const paths = joined ? joined.split(',').filter(Boolean) : [];
  if (paths.some((path) => !include.includes(path)))
    issues.add('include', include.length > 0 ? `takes ${include.join(', ')}` : 'takes no relation here');
  return paths;
}

function operandOf(spec: FieldSpec, operator: string, text: string | undefined): unknown {
  if (operator !== 'contains' && operator !== 'startsWith') return fromText(spec, text);
  return spec.item ? fromText(spec.item, text) : text;
}

function readFilters(query: Values, columns: ReadonlyMap<string, FieldSpec>, issues: Issues): Condition[] {
  if (Object.keys(query).every(controlOf)) return [];
  const groups = new Map<string, { name: string; spec: FieldSpec; operator: string; texts: string[] }>();
  let values = 0;
  for (const [key, given] of Object.entries(query)) {
    if (controlOf(key)) continue;
    const [, name = key, named, brackets] = FILTER.exec(key) ?? [];
    const operator = named ?? (brackets ? 'in' : 'eq');
    const spec = columns.get(name);
    if (!spec || given === undefined) {
      issues.add(name, spec ? 'has no value' : NO_SUCH_FIELD);
      continue;
    }
    // A list is one text with commas, or else repeated, for values that hold commas themselves.
    const isJoined = takesList(operator) && typeof given === 'string' && !brackets;
    const texts = isJoined ? given.split(',').filter(() => given !== '') : textsOf(given);
    const id = takesList(operator) ? `${name} ${operator}` : key;
    groups.set(id, { name, spec, operator, texts: [...(groups.get(id)?.texts ?? []), ...texts] });
    values += texts.length;
  }
  if (values > MAX_VALUES) issues.add('', `has more than ${MAX_VALUES} values`);

  return [...groups.values()].map(({ name, spec, operator, texts }) => {
    if (takesList(operator))
      return conditionOf(
        name,
        spec,
        operator,
        texts.map((text) => fromText(spec, text)),
        issues,
      );
    const isCheckbox = spec.kind === 'bool' && texts.length === 2;
    if (texts.length > 1 && !isCheckbox)
      issues.add(name, `is given more than once. For any of several values, use ${name}[in]`);
    return conditionOf(
      name,
      spec,
      operator,
      isCheckbox ? fromCheckbox(texts) : operandOf(spec, operator, texts[0]),
      issues,
    );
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
  const wantsCount = query.count !== undefined && fromCheckbox(textsOf(query.count ?? false));
  if (typeof wantsCount !== 'boolean') issues.add('count', 'must be true or false');
  const include = readIncludes(query, settings, issues);
  if (offset > MAX_OFFSET) issues.add('offset', `must be at most ${MAX_OFFSET}`);
  if (offset > 0 && cursor) issues.add('offset', "can't be used with a cursor");
  issues.throwIfAny();
  const keys = parseSort(columns, joinedListOf(query, 'sort') || undefined);
  return {
    conditions,
    keys,
    limit: Math.min(limit, MAX_LIMIT),
    offset,
    cursor,
    wantsCount: wantsCount === true,
    include,
  };
}

/** The relations asked of one row, which is all that its query may hold. */
export function readRowQuery(query: Values, settings: Settings): string[] {
  const keys = Object.keys(query);
  if (keys.length === 0) return [];
  const issues = new Issues('query');
  for (const key of keys)
    if (controlOf(key) !== 'include') issues.add(key, 'is not known. One row takes only include');
  const paths = readIncludes(query, settings, issues);
  issues.throwIfAny();
  return paths;
}
