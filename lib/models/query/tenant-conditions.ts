// The conditions that keep a statement to the rows of the caller's tenant.
import type { FieldSpec } from '../field-spec';
import type { Link, Table } from '../table';
import { callersTenant } from '../tenants';
import { fieldIs, type Condition, type FieldCondition } from './conditions';

const NONE: readonly Condition[] = [];

/** The condition that a row is one tenant's, on a table whose Model has `tenant`. */
export function tenantIs(table: Table, value: unknown): FieldCondition {
  const name = table.definition.tenant as string;
  const condition = fieldIs(table, name, value);
  if (condition.spec.kind !== 'string' || value === null) return condition;
  return table.layout.column(name).actual?.comparesExactly ? condition : { ...condition, isExact: true };
}

/** The condition that a key leads to a row, deleted or not, which the caller may reach. */
export const leadsToRow = (link: Link, conditions = NONE): Condition => ({
  operator: 'some',
  link,
  conditions,
  withDeleted: true,
});

/** What limits a table to the caller's rows. `checkedKeys` are keys that are known to lead to such rows. */
export function tenantConditions(table: Table, checkedKeys?: readonly string[]): readonly Condition[] {
  const tenant = callersTenant(table.definition);
  if (tenant !== undefined) return [tenantIs(table, tenant)];
  if (table.tenantLinks.length === 0) return NONE;
  return table.tenantLinks
    .filter(
      ({ target, ownKey }) =>
        callersTenant(target.definition) !== undefined && !checkedKeys?.includes(ownKey),
    )
    .map((link) => leadsToRow(link));
}

/** Whether no two of the rows that the caller may reach have the same value for a field. */
export function isUniqueInReach({ definition }: Table, { unique }: FieldSpec): boolean {
  if (!unique) return false;
  return unique === 'global' || definition.tenant === undefined || callersTenant(definition) !== undefined;
}
