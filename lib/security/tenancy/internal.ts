// What Models, and other features that keep tenants' data, need to know of the caller.
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError } from '../../core/errors';
import { currentValues, isolationKey, withValues } from '../../core/unit-of-work';
import { ACROSS, valuesWith } from './current-tenant';
import { isNoTenant, type Tenant } from './tenant-value';

export type { Tenant };

/** Stands for the reach of `acrossTenants`. */
export const ALL_TENANTS = Symbol('all tenants');

/** Whose data the caller may reach. */
export type Reach = Tenant | typeof ALL_TENANTS;

/** The caller's reach, or `undefined` if it has no tenant. */
export function currentReach(): Reach | undefined {
  const values = currentValues();
  return values?.noTenant === 'across' ? ALL_TENANTS : values?.tenant;
}

/** The isolation key that the caller would have inside `acrossTenants`. */
export const keyAcrossTenants = (): string => isolationKey(valuesWith(ACROSS));

/** The error for using a tenant Model with no tenant: a 403 if `@tenant` found none, and otherwise a 500. */
export function noTenantError(model: string): Error {
  const reason = 'RAVEL_NO_TENANT';
  if (currentValues()?.noTenant === 'unresolved') {
    const message = `The Model '${model}' needs a tenant, and @tenant found none for this request. Call as a member of one.`;
    return Object.assign(new ApplicationError.Access(message), { reason });
  }
  return new UsageError(
    reason,
    `The Model '${model}' needs a tenant, and this work has none. Put @tenant on the route, or wrap the work in withTenant(id, fn) or acrossTenants(fn), from 'ravel/tenancy'.`,
  );
}

/** The caller's reach. With no tenant it throws, and names the Model. */
export function requireReach(model: string): Reach {
  const reach = currentReach();
  if (reach === undefined) throw noTenantError(model);
  return reach;
}

/** Runs work in the tenant that a row's tenant field holds. A row with none gives no tenant, and no wider reach. */
export function withTenantOfRow<R>(value: unknown, work: () => R): R {
  if (isNoTenant(value)) return withValues(valuesWith(undefined), work);
  const id = value as Tenant | bigint;
  const tenant = typeof id === 'number' ? id : String(id);
  return tenant === currentValues()?.tenant ? work() : withValues(valuesWith({ tenant }), work);
}
