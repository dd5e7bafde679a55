import { ALL_TENANTS, requireReach } from '../../../dist/lib/security/tenancy/internal';

/** What a tenant Model would find: the tenant, 'all', or the status of its refusal. */
export function reach() {
  try {
    const found = requireReach('tickets');
    return found === ALL_TENANTS ? 'all' : found;
  } catch (error) {
    if (error.reason !== 'RAVEL_NO_TENANT' || !error.message.includes("'tickets'")) throw error;
    return error.status ?? 500;
  }
}
