import { UsageError } from '../../../decorators/usage-error';
import { currentValues, withoutTenancy, withValues, type ContextValues } from '../../core/unit-of-work';
import { faultOfTenant, isNoTenant, type Tenant } from './tenant-value';

/** @internal */
export type Tenancy = Pick<ContextValues, 'tenant' | 'noTenant'>;

/** @internal */
export const ACROSS: Tenancy = { noTenant: 'across' };

/**
 * The caller's context values, with another tenancy in place of their own.
 * @internal
 */
export function valuesWith(tenancy: Tenancy | undefined): ContextValues | undefined {
  const others = withoutTenancy(currentValues());
  return others ? { ...others, ...tenancy } : tenancy;
}

function checkWork(work: unknown, example: string): void {
  if (typeof work === 'function') return;
  throw new UsageError('RAVEL_BAD_ARGUMENT', `The work must be a function, as in ${example}.`);
}

/** The caller's tenant, as it was given. It is `undefined` with no tenant, and inside `acrossTenants`. */
export function currentTenant(): Tenant | undefined {
  return currentValues()?.tenant;
}

/**
 * Calls `work` in a tenant, and gives what it returns. The jobs and listeners that it sets off run in that
 * tenant too. `undefined`, `null` and `''` run it with no tenant.
 *
 * @example
 * ```ts
 * import { currentTenant, withTenant } from 'ravel/tenancy';
 *
 * withTenant(7, () => currentTenant()); // 7
 * ```
 */
export function withTenant<R>(tenant: Tenant | null | undefined, work: () => R): R {
  checkWork(work, 'withTenant(7, () => tickets.list())');
  if (isNoTenant(tenant)) return withValues(valuesWith(undefined), work);
  const fault = faultOfTenant(tenant);
  if (fault) {
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      `withTenant() takes a tenant's id, as text or a number, and got ${fault}.`,
    );
  }
  return withValues(valuesWith({ tenant }), work);
}

/**
 * Calls `work` with every tenant's data in reach, and gives what it returns. The jobs and listeners that it
 * sets off have no tenant, and no such reach.
 *
 * @example
 * ```ts
 * import { acrossTenants, currentTenant } from 'ravel/tenancy';
 *
 * acrossTenants(() => currentTenant()); // undefined
 * ```
 */
export function acrossTenants<R>(work: () => R): R {
  checkWork(work, 'acrossTenants(() => tickets.count({}))');
  return withValues(valuesWith(ACROSS), work);
}
