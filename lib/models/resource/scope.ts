// The rows that a request may reach: its user's, and those of the `scope` option.
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError, messageOf } from '../../core/errors';
import type { FieldSpec } from '../field-spec';
import { fieldIs, parseId, type Condition, type FieldCondition } from '../query/conditions';
import { parseWhere } from '../query/where';
import type { Table } from '../table';
import { Invalid, parseType } from '../values';
import type { Settings } from './options';
import { isSpellingOf } from './path-keys';

function ownerIdError(table: Table, name: string, { kind }: FieldSpec, id: unknown): UsageError {
  const fault =
    id === undefined || id === null
      ? "The signed-in user has no 'id'. Have deserializeUser() and verifyToken() return users that have one"
      : `The signed-in user's id, of type ${typeof id}, doesn't fit that field. Give the two the same type`;
  return new UsageError(
    'RAVEL_OWNER_ID',
    `The 'owner' option of a ModelResource needs ctx.state.user.id, to compare with ${table.name}.${name}, a field.${kind}(). ${fault}.`,
  );
}

/** The condition that a row's key holds the user's id. An anonymous caller gets 401. */
export function ownerCondition(ctx: Context, table: Table, name: string): FieldCondition {
  const user: { id?: unknown } | undefined = ctx.state.user;
  if (!user) throw new ApplicationError.Authentication();
  const spec = table.definition.columns.get(name) as FieldSpec;
  const { id } = user;
  const isUsable = typeof id === 'number' || typeof id === 'bigint' || (typeof id === 'string' && id !== '');
  const text = isUsable ? String(id) : undefined;
  const value = spec.kind === 'int' || spec.kind === 'bigint' ? parseId(spec, text) : parseType(spec, text);
  // Only one spelling of a number counts, or the users '7' and '07' would share their rows.
  if (value instanceof Invalid || !isSpellingOf(spec, value, text)) throw ownerIdError(table, name, spec, id);
  return fieldIs(table, name, value);
}

/** The conditions that the `scope` option gives for a request. A mistake in them is the app's, and so a 500. */
export async function scopeConditions(ctx: Context, table: Table, { scope }: Settings): Promise<Condition[]> {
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

/** Conditions as text that can be compared. `describeDate` gives what stands for each date in them. */
export function describeConditions(
  conditions: readonly Condition[],
  describeDate: (date: Date) => unknown,
): string {
  const describeValue = (value: unknown): unknown => {
    if (Array.isArray(value)) return value.map(describeValue);
    return value instanceof Date ? { date: describeDate(value) } : value;
  };
  const describe = (condition: Condition): unknown[] => {
    if ('name' in condition) return [condition.operator, condition.name, describeValue(condition.value)];
    const relation = 'link' in condition ? condition.link.relation : undefined;
    return [condition.operator, relation, condition.conditions.map(describe)];
  };
  return JSON.stringify(conditions.map(describe));
}
