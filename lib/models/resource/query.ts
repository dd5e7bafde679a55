import { isBlank, readBoolean, readCheckbox } from '../../http/validation';
import { isText, type FieldSpec, type Values } from '../field-spec';
import { Issues, NO_SUCH_FIELD } from '../issues';
import { conditionOf, operatorsOf, takesList, type Condition, type Operator } from '../query/conditions';
import { parseSort, type SortKey } from '../query/sort';
import type { Settings } from './options';
import { spellingOf } from './path-keys';
import { fromText } from './text-values';

export const DEFAULT_LIMIT = 50;
export const MAX_LIMIT = 500;
export const MAX_OFFSET = 2 ** 31 - 1;
/** A page's statement repeats its filters for each range of the sort, and SQLite takes 32,766 parameters. */
const MAX_FILTER_VALUES = 1000;
export const CONTROLS = ['sort', 'limit', 'offset', 'cursor', 'count', 'include'];
/** A field, then perhaps an operator, then perhaps the brackets of a list: `level[in][]`. */
const FILTER = /^(\w+)(?:\[([a-z]\w*)\])?(\[\d*\])?$/i;
/** The controls that take a list, which clients may also write as `include[]=a&include[]=b`. */
const LIST_CONTROL = /^(sort|include)(?:\[\d*\])?$/;

const visibleByColumns = new WeakMap<object, ReadonlyMap<string, FieldSpec>>();

/** One operator on one field, with every text that the query has for it. */
interface Filter {
  readonly name: string;
  readonly spec: FieldSpec;
  readonly operator: string;
  readonly texts: readonly string[];
}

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
  if (!visibleByColumns.has(columns))
    visibleByColumns.set(columns, new Map([...columns].filter(([, spec]) => !spec.hidden)));
  return visibleByColumns.get(columns) as ReadonlyMap<string, FieldSpec>;
}

/** An override may have put other values than text in `ctx.query`. */
const textsOf = (value: unknown): string[] =>
  Array.isArray(value) ? value.map(spellingOf) : [spellingOf(value)];

const controlOf = (key: string): string | undefined =>
  CONTROLS.includes(key) ? key : LIST_CONTROL.exec(key)?.[1];

/** The field that a key of the query filters by, if it is a filter. */
export const filteredFieldOf = (key: string): string | undefined =>
  controlOf(key) ? undefined : (FILTER.exec(key)?.[1] ?? key);

/** The items of `sort` or `include`, however they were written, with commas between them. */
function joinedListOf(query: Values, control: string): string {
  const keys = Object.keys(query).filter((key) => key.startsWith(control) && controlOf(key) === control);
  if (keys.length === 0) return '';
  return keys.flatMap((key) => textsOf(query[key] ?? [])).join(',');
}

function readIncludes(query: Values, { include }: Settings, issues: Issues): string[] {
  const paths = joinedListOf(query, 'include').split(',').filter(Boolean);
  if (paths.some((path) => !include.includes(path)))
    issues.add('include', include.length > 0 ? `takes ${include.join(', ')}` : 'takes no relation here');
  return paths;
}

function operandOf(spec: FieldSpec, operator: string, text: string | undefined): unknown {
  if (operator !== 'contains' && operator !== 'startsWith') return fromText(spec, text);
  return spec.item ? fromText(spec.item, text) : text;
}

/** Whether a filter's input was left empty, which means that it isn't given. A blank is a value only to text. */
function isLeftEmpty(spec: FieldSpec, operator: string, text: string): boolean {
  if (!isBlank(text)) return false;
  const operand = operator === 'contains' ? (spec.item ?? spec) : spec;
  return operand.kind === 'enum' ? !operand.values?.includes(text) : !isText(operand);
}

function conditionsOf({ name, spec, operator, texts }: Filter, issues: Issues): Condition[] {
  const given = texts.filter((text) => !isLeftEmpty(spec, operator, text));
  if (takesList(operator)) {
    const values = given.map((text) => fromText(spec, text));
    return [conditionOf(name, spec, operator, values, issues)];
  }
  // An unknown operator is refused even with no value.
  if (texts.length > 0 && given.length === 0 && operatorsOf(spec).includes(operator as Operator)) return [];
  const checkbox = spec.kind === 'bool' ? readCheckbox(texts) : undefined;
  if (texts.length > 1 && checkbox === undefined)
    issues.add(name, `is given more than once. For any of several values, use ${name}[in]`);
  return [conditionOf(name, spec, operator, checkbox ?? operandOf(spec, operator, given[0]), issues)];
}

function readFilters(query: Values, columns: ReadonlyMap<string, FieldSpec>, issues: Issues): Condition[] {
  const filters = new Map<string, Filter>();
  let valueCount = 0;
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
    filters.set(id, { name, spec, operator, texts: [...(filters.get(id)?.texts ?? []), ...texts] });
    valueCount += texts.length;
  }
  if (valueCount > MAX_FILTER_VALUES) issues.add('', `has more than ${MAX_FILTER_VALUES} values`);

  return [...filters.values()].flatMap((filter) => conditionsOf(filter, issues));
}

function readCount(given: unknown, issues: Issues): boolean {
  if (given === undefined || given === null || isBlank(given)) return false;
  const texts = textsOf(given);
  const wantsCount = texts.length === 1 ? readBoolean(texts[0] as string) : readCheckbox(texts);
  if (wantsCount === undefined) issues.add('count', 'must be true or false');
  return wantsCount ?? false;
}

export function readListQuery(query: Values, settings: Settings): ListQuery {
  const issues = new Issues('query');
  const columns = visibleColumns(settings);
  const control = (name: string, form: RegExp, expected: string): string | undefined => {
    if (query[name] === undefined || isBlank(query[name])) return undefined;
    const [text = '', ...more] = textsOf(query[name]);
    return form.test(text) && more.length === 0 ? text : issues.add(name, `must be ${expected}, given once`);
  };
  const conditions = readFilters(query, columns, issues);
  const limit = Number(control('limit', /^0*[1-9]\d*$/, 'a whole number, 1 or more') ?? DEFAULT_LIMIT);
  const offset = Number(control('offset', /^\d+$/, 'a whole number, 0 or more') ?? 0);
  const cursor = control('cursor', /./, 'the one in a Link header');
  const wantsCount = readCount(query.count, issues);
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
    wantsCount,
    include,
  };
}

/** The relations asked of one row, which is all that its query may hold. */
export function readRowQuery(query: Values, settings: Settings): string[] {
  const issues = new Issues('query');
  for (const key of Object.keys(query))
    if (controlOf(key) !== 'include') issues.add(key, 'is not known. One row takes only include');
  const paths = readIncludes(query, settings, issues);
  issues.throwIfAny();
  return paths;
}
