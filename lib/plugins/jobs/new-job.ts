import { createHash } from 'node:crypto';
import { types } from 'node:util';
import { v7 as uuidV7 } from 'uuid';
import { UsageError, type Host } from 'ravel/plugin';
import { withTenant } from 'ravel/tenancy';
import type { JobHandler } from './handlers';
import { encodePayload } from './storage/encoding';
import type { NewJob } from './storage/job-store';
import { encodeOrigin } from './storage/origin';
import { restrictedName } from './storage/stored-name';
import { currentTenantDigest } from './tenant';

/** BullMQ has about two million priorities. */
export const MAX_PRIORITY = 1_000_000;
const MAX_DELAY = 100 * 365 * 86_400_000;
const MAX_KEY_LENGTH = 1000;

const refusal = (advice: string): UsageError => new UsageError('RAVEL_BAD_ARGUMENT', `jobs.add() ${advice}.`);

function readOptions(options: unknown): { delay: number; at?: number; priority: number; key?: string } {
  if (options === undefined) return { delay: 0, priority: 0 };
  if (typeof options !== 'object' || options === null || Array.isArray(options))
    throw refusal('takes its options as an object: { delay, at, priority, key }');
  const { delay = 0, at, priority = 0, key, ...others } = options as Record<string, unknown>;
  const [other] = Object.keys(others);
  if (other !== undefined)
    throw refusal(`has no option '${other}'. Its options are delay, at, priority and key`);
  if (typeof delay !== 'number' || !(delay >= 0 && delay <= MAX_DELAY))
    throw refusal('needs milliseconds for delay, from 0 up to a hundred years');
  if (at !== undefined && !(types.isDate(at) && at.getTime() <= Date.now() + MAX_DELAY))
    throw refusal('needs a valid Date for at, within a hundred years');
  if (at !== undefined && delay > 0) throw refusal('takes delay or at, but not both');
  if (typeof priority !== 'number' || !Number.isInteger(priority) || Math.abs(priority) > MAX_PRIORITY)
    throw refusal(`needs a whole number from -${MAX_PRIORITY} to ${MAX_PRIORITY} for priority`);
  if (key !== undefined && (typeof key !== 'string' || key === '' || key.length > MAX_KEY_LENGTH))
    throw refusal(`needs text of 1 to ${MAX_KEY_LENGTH} characters for key`);
  return {
    delay: Math.ceil(delay),
    priority,
    ...(at && { at: Math.max(at.getTime(), 0) }),
    ...(key && { key }),
  };
}

/** With no isolating value, this is the hash that release 1.1 stores. */
function hashOfKey(name: string, key: string, isolation: string): string {
  const parts = isolation ? [name, key, isolation] : [name, key];
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex');
}

/** Checks what a job is added with, and puts it in its stored form. */
export class JobMaker {
  readonly #host: Host;

  constructor(host: Host) {
    this.#host = host;
  }

  make({ name, settings }: JobHandler, payload?: unknown, options?: unknown): NewJob {
    const { delay, at, priority, key } = readOptions(options);
    const context = this.#host.capture();
    const tenant = currentTenantDigest();
    const isolation = tenant ? this.#host.isolationKey() : this.#isolationWithNoTenant();
    return {
      id: uuidV7(),
      name: isolation ? restrictedName(name) : name,
      queue: settings.queue,
      version: 0,
      priority,
      state: delay > 0 || at !== undefined ? 'scheduled' : 'ready',
      delay,
      at,
      payload: encodePayload(payload, name),
      trace: encodeOrigin(isolation ? { context, tenant, name } : { context }),
      keyHash: key === undefined ? null : hashOfKey(name, key, isolation),
    };
  }

  /** A job that is added inside `acrossTenants` is like any other with no tenant, and shares their keys. */
  #isolationWithNoTenant(): string {
    return withTenant(undefined, () => this.#host.isolationKey());
  }
}
