// The rows that a request may reach: its user's, and those that its base path names.
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError } from '../../errors/ravel-error';
import { isText, type FieldSpec } from '../field-spec';
import type { Condition } from '../query/conditions';
import type { Table } from '../table';
import { Invalid, parseType } from '../values';
import { fromText } from './text-values';

/** The condition that a row's key holds the user's id. A stranger gets 401. */
export function ownedBy(ctx: Context, table: Table, name: string): Condition {
  const user: { id?: unknown } | undefined = ctx.state.user;
  if (!user) throw new ApplicationError.Authentication();
  const spec = table.definition.columns.get(name) as FieldSpec;
  const { id } = user;
  const isUsable = typeof id === 'number' || typeof id === 'bigint' || (typeof id === 'string' && id !== '');
  // Only the one way to write a number counts, or the users '7' and '07' would share their rows.
  const value = isUsable && (isText(spec) ? String(id) : String(Number(id)) === String(id) && Number(id));
  if (value !== false && !(parseType(spec, value) instanceof Invalid))
    return { name, spec, operator: 'eq', value };
  throw new UsageError(
    'RAVEL_OWNER_ID',
    `The user has no id that fits ${table.name}.${name}, a field.${spec.kind}(). Give users an id, or the owner's field their type.`,
  );
}

/** The parameters of a base path that are named after fields, as in `/teams/:teamId/players`. */
export function pathKeysOf(path: string, table: Table): string[] {
  const names = Array.from(path.matchAll(/:(\w+)/g), ([, name]) => name as string);
  return names.filter((name) => table.definition.fields.has(name));
}

export function namedByPath(ctx: Context, table: Table, keys: readonly string[]): Condition[] {
  return keys
    .filter((name) => ctx.params[name] !== undefined)
    .map((name) => {
      const spec = table.definition.fields.get(name) as FieldSpec;
      const value = parseType(spec, fromText(spec, ctx.params[name]));
      if (value instanceof Invalid) throw table.notFound();
      return { name, spec, operator: 'eq', value };
    });
}
