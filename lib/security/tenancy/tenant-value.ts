/** A tenant's id. `7` and `'7'` are one tenant. */
export type Tenant = string | number;

/** A tenant is copied into every job and event, and must fit an indexed column. */
const MAX_TENANT_LENGTH = 255;

/** Databases refuse or replace some of these, so two such tenants could be stored as one. */
const UNSTORABLE_CHARACTER = /[\p{Cc}\p{Cs}]/u;

export const isNoTenant = (value: unknown): value is undefined | null | '' =>
  value === undefined || value === null || value === '';

/** What is wrong with a value as a tenant, or `undefined` if nothing is. */
export function faultOfTenant(value: unknown): string | undefined {
  if (typeof value === 'number') {
    // Two larger ids can be rounded to one number.
    return Math.abs(value) <= Number.MAX_SAFE_INTEGER
      ? undefined
      : `the number ${value}, which is no exact id`;
  }
  if (typeof value === 'string') {
    if (value.length > MAX_TENANT_LENGTH) return `text of over ${MAX_TENANT_LENGTH} characters`;
    return UNSTORABLE_CHARACTER.test(value) ? 'text with a control character or a lone surrogate' : undefined;
  }
  if (value instanceof Promise) return 'a promise';
  return typeof value === 'object' ? 'an object' : `a ${typeof value}`;
}
