type Holder = Record<PropertyKey, unknown>;

const isHolder = (value: unknown): value is Holder => typeof value === 'object' && value !== null;

/** Whether a value that JSON writes as text or a number, such as a Date, should be given in that form. */
type Flattens = (path: readonly PropertyKey[]) => boolean;

/**
 * A body as a schema should see it. An object's `toJSON` is applied, since it may hide fields that a
 * copy would show. Dates and the like are kept, unless `flattens` says otherwise. Nothing is changed in
 * place, and only what differs is copied.
 */
export function jsonView(body: unknown, flattens?: Flattens): unknown {
  const path: PropertyKey[] = [];
  // An entity may refer back to itself, and still be fine once the schema has dropped that field.
  const seen = new Map<object, unknown>();

  function view(value: unknown): unknown {
    if (!isHolder(value) || ArrayBuffer.isView(value)) return value;
    if (seen.has(value)) return seen.get(value);
    const shown: unknown = typeof value.toJSON === 'function' ? (value.toJSON as () => unknown)() : value;
    if (!isHolder(shown)) return flattens?.(path) ? shown : value;

    seen.set(value, shown);
    let copy: Holder | undefined;
    for (const key of Object.keys(shown)) {
      const inner = shown[key];
      if (!isHolder(inner)) continue;
      path.push(key);
      const viewed = view(inner);
      path.pop();
      if (viewed === inner) continue;
      copy ??= copyOf(shown);
      copy[key] = viewed;
    }
    if (copy) seen.set(value, copy);
    return copy ?? shown;
  }
  return view(body);
}

/** A schema's output with each bigint as decimal text. It copies only the objects that hold one. */
export function withBigIntsAsText(value: unknown): unknown {
  // An app that has given bigints a toJSON has already chosen how they are sent.
  if (typeof value === 'bigint') return 'toJSON' in BigInt.prototype ? value : String(value);
  if (!isHolder(value) || typeof value.toJSON === 'function' || ArrayBuffer.isView(value)) return value;
  let copy: Holder | undefined;
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    const inner = value[key];
    if (typeof inner !== 'object' && typeof inner !== 'bigint') continue;
    const written = withBigIntsAsText(inner);
    if (written === inner) continue;
    copy ??= copyOf(value);
    copy[key] = written;
  }
  return copy ?? value;
}

function copyOf(holder: Holder): Holder {
  if (Array.isArray(holder)) return [...(holder as unknown[])] as unknown as Holder;
  const copy = { ...holder };
  // A schema may name a getter of the object's class, which must run on the original to reach private fields.
  const prototypeOf = (of: object): object | null => Object.getPrototypeOf(of) as object | null;
  for (let at = prototypeOf(holder); at && prototypeOf(at); at = prototypeOf(at)) {
    for (const [name, descriptor] of Object.entries(Object.getOwnPropertyDescriptors(at))) {
      if (descriptor.get && !Object.hasOwn(copy, name))
        Object.defineProperty(copy, name, { get: () => holder[name] });
    }
  }
  return copy;
}
