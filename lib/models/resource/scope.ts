// The rows that a request may reach: its user's, those of the `scope` option, and those that its path names.
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError, messageOf } from '../../core/errors';
import type { FieldSpec } from '../field-spec';
import { fieldIs, parseId, withId, type Condition, type FieldCondition } from '../query/conditions';
import { parseWhere } from '../query/where';
import type { Table } from '../table';
import { Invalid, parseType } from '../values';
import type { Settings } from './options';
import { fromText } from './text-values';

/** The condition that a row's key holds the user's id. A stranger gets 401. */
export function ownedBy(ctx: Context, table: Table, name: string): FieldCondition {
  const user: { id?: unknown } | undefined = ctx.state.user;
  if (!user) throw new ApplicationError.Authentication();
  const spec = table.definition.columns.get(name) as FieldSpec;
  const { id } = user;
  const isUsable = typeof id === 'number' || typeof id === 'bigint' || (typeof id === 'string' && id !== '');
  const text = isUsable ? String(id) : undefined;
  const value = spec.kind === 'int' || spec.kind === 'bigint' ? parseId(spec, text) : parseType(spec, text);
  // Only one spelling of a number counts, or the users '7' and '07' would share their rows.
  if (!(value instanceof Invalid) && (spec.kind === 'uuid' || String(value) === text))
    return fieldIs(table, name, value);
  throw new UsageError(
    'RAVEL_OWNER_ID',
    `The user has no id that fits ${table.name}.${name}, a field.${spec.kind}(). Give users an id, or the owner's field their type.`,
  );
}

/** The conditions that the `scope` option gives for a request. A mistake in them is the app's, and so a 500. */
export async function scopedBy(ctx: Context, table: Table, { scope }: Settings): Promise<Condition[]> {
  if (!scope) return [];
  const where = await scope(ctx);
  try {
    return parseWhere(table, where);
  } catch (cause) {
    throw new UsageError(
      'RAVEL_SCOPE_INVALID',
      `The scope of a ModelResource of '${table.name}' has to return conditions, or {} for every row. ${messageOf(cause)}`,
      { cause },
    );
  }
}

/** The parameters of a base path that are named after fields, as in `/teams/:teamId/players`. */
export function pathKeysOf(path: string, table: Table): string[] {
  const names = Array.from(path.matchAll(/:(\w+)/g), ([, name]) => name as string);
  return names.filter((name) => table.definition.fields.has(name));
}

function namedByText(table: Table, name: string, text: unknown): FieldCondition {
  const spec = table.definition.columns.get(name) as FieldSpec;
  const value = parseType(spec, fromText(spec, text));
  if (value instanceof Invalid) throw table.notFound();
  return fieldIs(table, name, value);
}

/** The conditions of the base path's parameters. */
export const namedByPath = (ctx: Context, table: Table, keys: readonly string[]): FieldCondition[] =>
  keys
    .filter((name) => ctx.params[name] !== undefined)
    .map((name) => namedByText(table, name, ctx.params[name]));

/** The condition for the row that the path's `:id` names, by its id or by the `lookup` field. */
export const lookedUp = (ctx: Context, table: Table, { lookup }: Settings): Condition =>
  lookup === 'id' ? withId(table, ctx.params.id) : namedByText(table, lookup, ctx.params.id);
