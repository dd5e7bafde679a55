/** Deeper than this, a value is taken to contain itself. */
const MAX_PAYLOAD_DEPTH = 200;

/**
 * Copies a value as Socket.IO would send it: JSON, with bytes kept as bytes. It throws for a value that
 * can't be sent, so that a transaction can still roll back.
 */
export function sendableCopy(given: unknown, depth = 0): unknown {
  // The bytes are copied too, since a caller may reuse its buffer before the commit.
  if (given instanceof ArrayBuffer) return given.slice(0);
  if (ArrayBuffer.isView(given))
    return Buffer.from(new Uint8Array(given.buffer, given.byteOffset, given.byteLength));
  const { toJSON } = (given ?? {}) as { toJSON?: unknown };
  const value: unknown = typeof toJSON === 'function' ? toJSON.call(given) : given;
  if (typeof value === 'bigint')
    throw new TypeError("A bigint can't be sent to a socket. Convert it to a string or a number.");
  if (typeof value === 'function' || typeof value === 'symbol') return undefined;
  if (typeof value !== 'object' || value === null) return value;
  if (depth >= MAX_PAYLOAD_DEPTH)
    throw new TypeError(`A value for a socket contains itself, or is over ${MAX_PAYLOAD_DEPTH} levels deep.`);
  if (Array.isArray(value)) return value.map((item) => sendableCopy(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, sendableCopy(item, depth + 1)]));
}
