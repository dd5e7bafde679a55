// What a read gives of each row: its fields, its counts and its related rows.
import { suggest } from '../../core/errors';
import { isPlainObject, type Values } from '../field-spec';
import { badQuery, NO_SUCH_FIELD } from '../issues';
import type { Selection } from '../query/select';
import { parseSort } from '../query/sort';
import { parseWhere } from '../query/where';
import type { Link, Table } from '../table';

const MAX_INCLUDE_DEPTH = 3;
const INCLUDE_OPTIONS = ['where', 'sort', 'limit', 'select', 'withCount', 'include', 'withDeleted'];

/** The relations to load from one table, by name. */
export type Includes = Map<string, Include>;

export interface Projection {
  /** The stored and computed fields that rows are to have. Without it they have all. */
  readonly fields?: readonly string[] | undefined;
  /** The relations to count, by the property that takes the count. */
  readonly counts?: ReadonlyMap<string, Link> | undefined;
  readonly includes?: Includes | undefined;
  /** Leaves out a value that its field can't hold, where the read would otherwise fail. */
  readonly omitsUnreadable?: boolean;
}

/** One relation to load. The limit of its selection is for each parent. */
export interface Include extends Projection {
  readonly link: Link;
  readonly selection: Selection;
  readonly includes: Includes;
}

/** Checks a `limit` or an `offset`. */
export function parseCount(path: string, value: unknown): number | undefined {
  if (value === undefined || (Number.isSafeInteger(value) && Number(value) >= 0))
    return value as number | undefined;
  throw badQuery(path, 'must be a whole number, 0 or more');
}

/** Checks an option that is true or false. */
export function parseFlag(path: string, value: unknown = false): boolean {
  if (typeof value === 'boolean') return value;
  throw badQuery(path, 'must be true or false');
}

function namesIn(path: string, list: unknown, expected: string): string[] {
  if (Array.isArray(list) && list.every((name) => typeof name === 'string')) return list;
  throw badQuery(path, `must be a list of ${expected}`);
}

function linkOf(table: Table, name: string, path: string): Link {
  const link = table.links.get(name);
  if (link) return link;
  const advice = suggest(name, table.links.keys()).replace(/^ Did you mean (.*)\?$/, ', though $1 is');
  throw badQuery(path, `is not a relation of ${table.name}${advice}`);
}

function parseFields({ definition }: Table, select: unknown, path: string): string[] {
  const names = namesIn(path, select, 'fields');
  const unknown = names.find((name) => !definition.columns.has(name) && !definition.computed.has(name));
  if (unknown !== undefined) throw badQuery(`${path}.${unknown}`, NO_SUCH_FIELD);
  return ['id', ...names];
}

function parseCounts(table: Table, withCount: unknown, path: string): Map<string, Link> {
  const { columns, computed, relations } = table.definition;
  const counts = new Map<string, Link>();
  for (const name of namesIn(path, withCount, 'relations')) {
    const link = linkOf(table, name, `${path}.${name}`);
    const property = `${name}Count`;
    if (link.target.database !== table.database) throw badQuery(`${path}.${name}`, 'is in another database');
    if (columns.has(property) || computed.has(property) || relations.has(property))
      throw badQuery(`${path}.${name}`, `would replace '${property}', which rows have already`);
    counts.set(property, link);
  }
  return counts;
}

function includeOf(link: Link, options: Values, path: string, depth: number): Include {
  if (depth > MAX_INCLUDE_DEPTH) throw badQuery(path, `goes more than ${MAX_INCLUDE_DEPTH} relations deep`);
  const unknown = Object.keys(options).find((key) => !INCLUDE_OPTIONS.includes(key));
  if (unknown !== undefined)
    throw badQuery(`${path}.${unknown}`, `is not an option. The options are ${INCLUDE_OPTIONS.join(', ')}`);
  const { target } = link;
  const { where = {}, sort, limit, withDeleted } = options;
  const selection = {
    conditions: parseWhere(target, where, `${path}.where.`),
    keys: parseSort(target.definition.columns, sort),
    limit: parseCount(`${path}.limit`, limit),
    withDeleted: parseFlag(`${path}.withDeleted`, withDeleted),
  };
  const { fields, counts, includes } = parseProjection(target, options, `${path}.`, depth);
  return { link, selection, fields, counts, includes: includes ?? new Map<string, Include>() };
}

/** Checks `include`, which is a list of paths or an object of options by relation. */
export function parseIncludes(table: Table, given: unknown = [], at = '', depth = 0): Includes {
  const root: Includes = new Map();
  if (isPlainObject(given)) {
    for (const [name, options] of Object.entries(given)) {
      const path = `${at}include.${name}`;
      const link = linkOf(table, name, path);
      if (options === false || options === undefined) continue;
      if (options !== true && !isPlainObject(options))
        throw badQuery(path, 'must be true, or an object of options');
      root.set(name, includeOf(link, options === true ? {} : options, path, depth + 1));
    }
    return root;
  }
  for (const dotted of namesIn(`${at}include`, given, "relations, such as ['team.players']")) {
    const path = `${at}include.${dotted}`;
    let from = table;
    let level = root;
    for (const [index, name] of dotted.split('.').entries()) {
      const node = level.get(name) ?? includeOf(linkOf(from, name, path), {}, path, depth + index + 1);
      level.set(name, node);
      from = node.link.target;
      level = node.includes;
    }
  }
  return root;
}

/** Checks the `select`, `withCount` and `include` among a read's options. */
export function parseProjection(table: Table, options: Values, at = '', depth = 0): Projection {
  const { select, withCount, include } = options;
  return {
    fields: select === undefined ? undefined : parseFields(table, select, `${at}select`),
    counts: withCount === undefined ? undefined : parseCounts(table, withCount, `${at}withCount`),
    includes: include === undefined ? undefined : parseIncludes(table, include, at, depth),
  };
}
