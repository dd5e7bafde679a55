// What a job keeps of the work that added it. It is stored as `trace`, which release 1.1 reads as the headers of
// a trace. The rest is under one more key, which that release passes over.
import type { Captured } from 'ravel/plugin';
import { decode, encode } from './encoding';

export interface Origin {
  readonly context?: Captured | undefined;
  /** The digest of its tenant. It begins the stored text, where an index can find it. */
  readonly tenant?: string | undefined;
  /** For a restricted job, its name without the prefix. */
  readonly name?: string | undefined;
}

const KEY = 'ravel.v1';

/** How the stored origin of a tenant's job begins. With '' it is the part that all tenants share. */
export const tenantPrefix = (tenant: string): string => `{"${KEY}":{"tenant":"${tenant}`;

export const TENANT_DIGEST_LENGTH = 32;

interface Stored extends Omit<Origin, 'context'> {
  readonly carried?: Omit<Captured, 'trace'>;
}

export function encodeOrigin({ context = {}, tenant, name }: Origin): string | null {
  const { trace, ...carried } = context;
  if (Object.keys(carried).length > 0 || name) return encode({ [KEY]: { tenant, name, carried }, ...trace });
  return trace ? encode(trace) : null;
}

export function decodeOrigin(stored: string | null): Origin {
  if (stored === null) return {};
  const { [KEY]: { carried, tenant, name } = {}, ...headers } = decode(stored) as { [KEY]?: Stored };
  const trace = Object.keys(headers).length > 0 ? (headers as Captured['trace']) : undefined;
  return { context: { ...carried, trace }, tenant, name };
}
