// Which tables keep tenants' rows, and the caller's tenant as those tables store it.
import { ApplicationError } from '../core/errors';
import { ALL_TENANTS, requireReach, type Tenant } from '../security/tenancy/internal';
import type { Definition } from './definition';
import type { ColumnSpec } from './field-spec';
import { joinTableOf } from './join-table';
import { Invalid, parseType } from './values';

/** A key of a join table that leads to the rows of a Model with `tenant`. */
export interface TenantKey {
  /** The key's field in the join table. */
  readonly field: string;
  readonly spec: ColumnSpec;
  readonly target: Definition;
}

/** The field that holds the tenant of a Model's rows, if the Model has one. */
export const tenantFieldOf = ({ tenant, fields }: Definition): ColumnSpec | undefined =>
  tenant === undefined ? undefined : fields.get(tenant);

/**
 * The keys through which a join table's rows belong to a tenant. A row is the caller's if the rows that all
 * of them lead to are. Any other table has none, and nor has a join table whose own Model has `tenant`.
 */
export function tenantKeysOf(table: string, definitions: readonly Definition[]): TenantKey[] {
  const keys = new Map<string, TenantKey>();
  for (const definition of definitions) {
    for (const relation of definition.relations.values()) {
      if (relation.through?.table !== table) continue;
      const { from, to, model } = joinTableOf(definition, relation, definitions);
      if (model?.tenant !== undefined) return [];
      const add = (field: string, spec: ColumnSpec, target: Definition | undefined): void => {
        if (target?.tenant !== undefined) keys.set(field, { field, spec, target });
      };
      const related = definitions.find((each) => each.table === relation.table);
      add(relation.key, from, definition);
      add(relation.through.to, to, related);
    }
  }
  return [...keys.values()];
}

/**
 * The caller's tenant as the value of a Model's tenant field. It is `undefined` if no rule applies, which is under
 * `acrossTenants` and for a Model without `tenant`. With no tenant it throws.
 */
export function callersTenant(definition: Definition): Tenant | undefined {
  const spec = tenantFieldOf(definition);
  if (!spec) return undefined;
  const reach = requireReach(definition.table);
  if (reach === ALL_TENANTS) return undefined;
  const value = parseType(spec, spec.kind === 'int' ? Number(reach) : String(reach));
  // Caches and rooms tell tenants apart by their text, so a second spelling would split one tenant in two.
  if (!(value instanceof Invalid) && (value === reach || String(value) === String(reach)))
    return value as Tenant;
  throw tenantMismatchError(
    definition,
    value instanceof Invalid ? value.message : 'must be spelled as that field stores it',
  );
}

/** The 403 for a tenant that a Model's field can't hold. `rule` continues a sentence about the tenant. */
export function tenantMismatchError({ table, tenant }: Definition, rule: string): Error {
  const message = `The Model '${table}' keeps its tenant in '${tenant}', so a tenant ${rule}.`;
  return Object.assign(new ApplicationError.Access(message), { reason: 'RAVEL_TENANT_MISMATCH' });
}

/** The 403 for writing another tenant's value to a Model's tenant field. */
export function otherTenantError({ table, tenant }: Definition): Error {
  const message = `The '${tenant}' of a row of '${table}' can only be the current tenant. Leave it out, or use acrossTenants(fn).`;
  return Object.assign(new ApplicationError.Access(message), { reason: 'RAVEL_OTHER_TENANT' });
}
