export { acrossTenants, currentTenant, withTenant } from './current-tenant';
export { tenant } from './decorator';
export type { Tenant } from './tenant-value';
