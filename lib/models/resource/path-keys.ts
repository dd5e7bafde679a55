// The parameters of a path that name rows: `:id`, and those named after fields, as in `/teams/:teamId/players`.
import type { Context } from '../../../decorators/context';
import { parsePath } from '../../http/server';
import type { FieldSpec } from '../field-spec';
import { fieldIs, NEVER, withId, type Condition, type FieldCondition } from '../query/conditions';
import type { Includes } from '../read/projection';
import type { Table } from '../table';
import { Invalid, parseType } from '../values';
import type { Settings } from './options';
import { fromText } from './text-values';

/** For each table, the fields that the base paths of its resources name. */
export type PathKeysByTable = ReadonlyMap<Table, readonly string[]>;

/** The names of a path's parameters. A path that can't be read has none, and the router reports it. */
export function parametersOf(path: string): string[] {
  try {
    const pieces = parsePath(path).flat(2);
    return [...new Set(pieces.flatMap((piece) => (piece.kind === 'text' ? [] : piece.name)))];
  } catch {
    return [];
  }
}

/** A value as a path holds it. */
export const spellingOf = (value: unknown): string =>
  value instanceof Date ? value.toISOString() : String(value);

/**
 * Whether the text is the value's one spelling. With several, a guard could read `2e1` as 2 where the query
 * reads 20. A UUID may be in either case, as its standard says.
 */
export const isSpellingOf = (spec: FieldSpec, value: unknown, text: unknown): boolean =>
  spec.kind === 'uuid' ? String(text).toLowerCase() === value : String(text) === spellingOf(value);

function conditionFromText(table: Table, name: string, text: unknown): FieldCondition | undefined {
  const spec = table.definition.columns.get(name) as FieldSpec;
  const value = parseType(spec, fromText(spec, text));
  if (value instanceof Invalid || !isSpellingOf(spec, value, text)) return undefined;
  return fieldIs(table, name, value);
}

function requiredCondition(table: Table, name: string, text: unknown): FieldCondition {
  const condition = conditionFromText(table, name, text);
  if (!condition) throw table.notFound();
  return condition;
}

const givenKeys = (ctx: Context, keys: readonly string[]): string[] =>
  keys.filter((name) => ctx.params[name] !== undefined);

/** The conditions of the base path's parameters. */
export const pathConditions = (ctx: Context, table: Table, keys: readonly string[]): FieldCondition[] =>
  givenKeys(ctx, keys).map((name) => requiredCondition(table, name, ctx.params[name]));

/** The condition for the row that the path's `:id` names, by its id or by the `lookup` field. */
export function lookupCondition(ctx: Context, table: Table, { lookup }: Settings): Condition {
  const text = ctx.params.id;
  if (lookup !== 'id') return requiredCondition(table, lookup, text);
  const condition = withId(table, text);
  if ('value' in condition && !isSpellingOf(condition.spec, condition.value, text)) throw table.notFound();
  return condition;
}

/**
 * The conditions that keep related rows under the request's path, where their own resource has the same
 * parameters. `via` is the field that leads to those rows.
 */
export function relatedPathConditions(
  ctx: Context,
  pathKeys: PathKeysByTable,
  target: Table,
  via: string,
): Condition[] {
  // In a tree, as at `/folders/:parentId/children`, the parameter names one level and bounds no other.
  const isBoundary = (name: string): boolean => name !== via && target.references.get(name) !== target;
  return givenKeys(ctx, pathKeys.get(target) ?? [])
    .filter(isBoundary)
    .map((name) => conditionFromText(target, name, ctx.params[name]) ?? NEVER);
}

/** The same includes, without the rows that are outside the request's path. */
export function includesWithinPath(ctx: Context, pathKeys: PathKeysByTable, includes: Includes): Includes {
  const limited: Includes = new Map();
  for (const [name, include] of includes) {
    const { link, selection } = include;
    const withinPath = relatedPathConditions(ctx, pathKeys, link.target, link.ownKey);
    limited.set(name, {
      ...include,
      selection: { ...selection, conditions: [...selection.conditions, ...withinPath] },
      includes: includesWithinPath(ctx, pathKeys, include.includes),
    });
  }
  return limited;
}
