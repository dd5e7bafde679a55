import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../../../decorators/usage-error';

type ValuesByName = Readonly<Record<string, unknown>>;

/**
 * The context values of a unit of work, as JSON data that never changes. The isolating ones are listed apart, so that a
 * replica which has never defined a context still knows to keep its work apart.
 */
export interface ContextValues {
  readonly plain?: ValuesByName;
  readonly isolating?: ValuesByName;
  /** The tenant, as it was given. It isolates by its text, so `7` and `'7'` are one. */
  readonly tenant?: string | number;
  /**
   * Why there is no tenant: the work is inside `acrossTenants`, or `@tenant` found none. This stays in its unit
   * of work, and is never handed to a job or a listener.
   */
  readonly noTenant?: 'across' | 'unresolved';
}

export type ValueKind = 'plain' | 'isolating';

/** The bound on all the values of one unit of work, as JSON. They are copied into every job and event. */
const MAX_BYTES = 4096;

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** Parses JSON into frozen data, so that no reader can change a value under the others. */
const parseFrozen = (json: string): unknown =>
  JSON.parse(json, (_key, value) => Object.freeze<unknown>(value));

function passThroughJson(name: string, value: unknown): unknown {
  let json: string | undefined;
  let cause: unknown;
  try {
    json = JSON.stringify(value);
  } catch (error) {
    cause = error;
  }
  if (json !== undefined) return parseFrozen(json);
  throw new UsageError(
    'RAVEL_CONTEXT_INVALID',
    `The value of the context '${name}' has no JSON form. Give it text, a number or plain data.`,
    { cause },
  );
}

function checkSize(name: string, { plain = {}, isolating = {} }: ContextValues): void {
  let bytes = 0;
  for (const value of [...Object.values(plain), ...Object.values(isolating)])
    bytes += Buffer.byteLength(JSON.stringify(value));
  if (bytes <= MAX_BYTES) return;
  throw new UsageError(
    'RAVEL_CONTEXT_INVALID',
    `With the value of '${name}', the context has ${bytes} bytes of JSON, and at most ${MAX_BYTES} fit. Put an id in it, and look the rest up.`,
  );
}

export function valueIn(values: ContextValues | undefined, kind: ValueKind, name: string): unknown {
  const byName = values?.[kind];
  return byName && Object.hasOwn(byName, name) ? byName[name] : undefined;
}

/** A copy with one value set, or with it removed if it is `undefined`. With no value left, there is no copy. */
export function withValue(
  values: ContextValues | undefined,
  kind: ValueKind,
  name: string,
  value: unknown,
): ContextValues | undefined {
  const entries = Object.entries(values?.[kind] ?? {}).filter(([key]) => key !== name);
  if (value !== undefined) entries.push([name, passThroughJson(name, value)]);
  const changed = { ...values };
  if (entries.length > 0) changed[kind] = Object.freeze(Object.fromEntries(entries));
  else delete changed[kind];
  if (Object.keys(changed).length === 0) return undefined;
  checkSize(name, changed);
  return changed;
}

/** The values with no tenant, and no reason for having none. */
export function withoutTenancy(values: ContextValues | undefined): ContextValues | undefined {
  if (!values?.plain && !values?.isolating) return undefined;
  const { plain, isolating } = values;
  return { ...(plain && { plain }), ...(isolating && { isolating }) };
}

/** The values that a job or a listener gets from the work that set it off. */
export const valuesToHandOn = (values: ContextValues | undefined): ContextValues | undefined =>
  values?.noTenant ? withoutTenancy(values) : values;

/** Takes values that were stored or sent as JSON. */
export function restoreValues(values: ContextValues | undefined): ContextValues | undefined {
  if (!values || (Object.isFrozen(values.plain) && Object.isFrozen(values.isolating))) return values;
  return parseFrozen(JSON.stringify(values)) as ContextValues;
}

/** A replacer for `JSON.stringify`, with which equal objects give equal text whatever the order of their keys. */
function sortKeys(_key: string, value: unknown): unknown {
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** All that keeps this work apart from other work. The tenant has the empty name, which no context can have. */
function isolatingOf({ isolating, tenant, noTenant }: ContextValues): ValuesByName | undefined {
  if (tenant !== undefined) return { ...isolating, '': String(tenant) };
  return noTenant === 'across' ? { ...isolating, '': true } : isolating;
}

/** Whether `values` has the tenant, and every isolating value, that `required` has. */
export function hasIsolatingOf(required: ContextValues, values: ContextValues | undefined): boolean {
  if (required.tenant !== undefined && String(required.tenant) !== values?.tenant?.toString()) return false;
  if (!required.isolating) return true;
  return Object.entries(required.isolating).every(([name, value]) =>
    isDeepStrictEqual(value, values?.isolating?.[name]),
  );
}

/** Each request has values of its own, but most have those of an earlier one. So hashes are kept by their JSON. */
const hashes = new Map<string, string>();
const MAX_KEPT_HASHES = 1000;

/** Stored keys contain this hash, so its form must not change. */
export function hashOfIsolating(values: ContextValues): string {
  const isolating = isolatingOf(values);
  if (!isolating) return '';
  const json = JSON.stringify(isolating);
  let hash = hashes.get(json);
  if (hash === undefined) {
    const { createHash } = require('node:crypto') as typeof import('node:crypto');
    hash = createHash('sha256').update(JSON.stringify(isolating, sortKeys)).digest('hex').slice(0, 32);
    if (hashes.size >= MAX_KEPT_HASHES) hashes.clear();
    hashes.set(json, hash);
  }
  return hash;
}
