import { UsageError } from '../../../decorators/usage-error';

type ValuesByName = Readonly<Record<string, unknown>>;

/**
 * The context values of a unit of work, as frozen JSON data. The isolating ones are listed apart, so that a
 * replica which has never defined a context still knows to keep its work apart.
 */
export interface ContextValues {
  readonly plain?: ValuesByName;
  readonly isolating?: ValuesByName;
}

export type ValueKind = keyof ContextValues;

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
  if (!changed.plain && !changed.isolating) return undefined;
  checkSize(name, changed);
  return Object.freeze(changed);
}

/** Takes values that were stored or sent as JSON. */
export function restoreValues(values: ContextValues | undefined): ContextValues | undefined {
  if (!values || Object.isFrozen(values)) return values;
  return parseFrozen(JSON.stringify(values)) as ContextValues;
}

/** A replacer for `JSON.stringify`, with which equal objects give equal text whatever the order of their keys. */
function sortKeys(_key: string, value: unknown): unknown {
  if (!isObject(value)) return value;
  return Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)));
}

const hashes = new WeakMap<ValuesByName, string>();

/** Stored keys contain this hash, so its form must not change. */
export function hashOfIsolating(isolating: ValuesByName): string {
  let hash = hashes.get(isolating);
  if (hash === undefined) {
    const { createHash } = require('node:crypto') as typeof import('node:crypto');
    hash = createHash('sha256').update(JSON.stringify(isolating, sortKeys)).digest('hex').slice(0, 32);
    hashes.set(isolating, hash);
  }
  return hash;
}
