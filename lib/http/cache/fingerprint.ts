import { types } from 'node:util';

const MAX_VALUES = 10_000;
const MAX_DEPTH = 32;

/** Thrown for a value with hidden state, since two such users might get one fingerprint. The message names the state. */
export class Opaque extends Error {}

const sourceOf = (Class: unknown): string =>
  typeof Class === 'function' ? Function.prototype.toString.call(Class) : '';
const READABLE_BUILT_IN =
  /^function (?:Object|Array|Map|Set|Date|RegExp|ArrayBuffer|\w+Array)\(\) \{\s*\[native code\]/;
/** Private fields, as written or as compilers lower them, and the inner slots of a built-in. */
const HIDDEN_STATE = /\.#[\p{L}_$]|[pP]rivate(?:Field)?Get|\{\s*\[native code\]\s*\}$/u;

const prototypeKinds = new WeakMap<object, 'built-in' | 'opaque' | 'open'>();

function kindOfPrototype(prototype: object): 'built-in' | 'opaque' | 'open' {
  let kind = prototypeKinds.get(prototype);
  if (!kind) {
    const source = sourceOf(Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value);
    kind = READABLE_BUILT_IN.test(source) ? 'built-in' : HIDDEN_STATE.test(source) ? 'opaque' : 'open';
    prototypeKinds.set(prototype, kind);
  }
  return kind;
}

/** The names of all an object's data: its own properties, hidden ones too, and its prototypes' getters and values. */
function dataKeys(value: object): (string | symbol)[] {
  const keys = Reflect.ownKeys(value);
  let hasMethods = false;
  for (
    let at = Reflect.getPrototypeOf(value);
    at && kindOfPrototype(at) !== 'built-in';
    at = Reflect.getPrototypeOf(at)
  ) {
    if (kindOfPrototype(at) === 'opaque')
      throw new Opaque(`a ${at.constructor.name}, whose state is private`);
    for (const key of Reflect.ownKeys(at)) {
      if (typeof Object.getOwnPropertyDescriptor(at, key)?.value !== 'function') keys.push(key);
      else hasMethods ||= key !== 'constructor';
    }
  }
  if (hasMethods && keys.length === 0) throw new Opaque('an object with methods and no data to be seen');
  return keys.sort((a, b) => (String(a) < String(b) ? -1 : 1));
}

/** Describes a value as text that differs for any two different values, unlike JSON. It throws `Opaque` if it can't. */
export function fingerprint(root: unknown): string {
  const seen = new Map<object, number>();
  let valuesLeft = MAX_VALUES;

  function ofObject(value: object, inner: (value: unknown) => string): string {
    if (types.isProxy(value)) throw new Opaque('a Proxy');
    if (ArrayBuffer.isView(value))
      return `bytes ${Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('hex')}`;
    if (types.isAnyArrayBuffer(value)) return `bytes ${Buffer.from(value).toString('hex')}`;
    if (value instanceof URL || types.isRegExp(value)) return `text ${inner(String(value))}`;
    // A getter may have just made this promise, and its rejection would otherwise go unhandled.
    if (types.isPromise(value)) value.catch(() => {});

    const parts = [];
    if (types.isDate(value)) parts.push(`date ${value.getTime()}`);
    if (types.isMap(value) || types.isSet(value)) parts.push(`items ${inner([...value])}`);
    for (const key of dataKeys(value)) {
      const member = (value as Record<string | symbol, unknown>)[key];
      if (key !== 'toJSON' || typeof member !== 'function')
        parts.push(`${JSON.stringify(String(key))}:${inner(member)}`);
    }
    const { toJSON, constructor } = value as { toJSON?: unknown; constructor?: { name?: unknown } };
    if (typeof toJSON === 'function') parts.push(`json ${inner(toJSON.call(value, ''))}`);
    return `${inner(constructor?.name)} ${parts.join()}`;
  }

  function of(value: unknown, depth: number): string {
    valuesLeft--;
    if (valuesLeft < 0 || depth > MAX_DEPTH)
      throw new Opaque(`over ${MAX_VALUES} values, or over ${MAX_DEPTH} levels`);
    if (typeof value === 'function') throw new Opaque('a function');
    if (typeof value === 'symbol' && Symbol.keyFor(value) === undefined) throw new Opaque('a symbol');
    if (typeof value !== 'object' || value === null) {
      return `${typeof value}${JSON.stringify(Object.is(value, -0) ? '-0' : String(value))}`;
    }
    if (seen.has(value)) return `@${seen.get(value)}`;
    seen.set(value, seen.size);
    return `{${ofObject(value, (member) => of(member, depth + 1))}}`;
  }

  return of(root, 0);
}
