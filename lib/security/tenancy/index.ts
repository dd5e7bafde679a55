export { acrossTenants, currentTenant, withTenant } from './current-tenant';
export type { Tenant } from './tenant-value';
