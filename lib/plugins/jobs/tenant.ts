import { createHash } from 'node:crypto';
import { currentTenant } from 'ravel/tenancy';
import { TENANT_DIGEST_LENGTH } from './storage/origin';

/** The hex digits under which the caller's tenant's jobs are stored, so their form must not change. */
export function currentTenantDigest(): string | undefined {
  const tenant = currentTenant();
  if (tenant === undefined) return undefined;
  return createHash('sha256').update(String(tenant)).digest('hex').slice(0, TENANT_DIGEST_LENGTH);
}
