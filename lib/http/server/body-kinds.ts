// Tells apart the kinds of value that a response body can be. Web types are recognised by their
// `Symbol.toStringTag`, because naming the global `Response` loads all of fetch, and because packages
// such as undici have classes of their own.
import { Stream } from 'node:stream';
import { types } from 'node:util';

/** A Node stream as Koa accepts it. The oldest kind has no `destroy`. */
export type NodeStream = NodeJS.ReadableStream & { destroy?(): void };

/** How a body is sent. A `stream` is a Node or web stream, a Blob, a fetch Response or an async generator. */
export type ResponseBodyKind = 'none' | 'text' | 'bytes' | 'json' | 'stream';

/** The class name that a web type gives itself, such as `'Blob'`. */
export const tagOf = (value: unknown): string | undefined =>
  (value as { [Symbol.toStringTag]?: string } | null | undefined)?.[Symbol.toStringTag];

/** Whether the body is a Node stream, or has the methods of one. */
export function isStream(body: unknown): body is NodeStream {
  const like = body as
    { readable?: boolean; pipe?: unknown; read?: unknown; destroy?: unknown } | null | undefined;
  if (body instanceof Stream) return true;
  return !!like?.readable && [like.pipe, like.read, like.destroy].every((each) => typeof each === 'function');
}

/** Whether the body is a Blob or a File. */
export const isBlob = (body: unknown): body is Blob => tagOf(body) === 'Blob' || tagOf(body) === 'File';

/** Whether the body is a web ReadableStream. */
export const isWebStream = (body: unknown): body is ReadableStream => tagOf(body) === 'ReadableStream';

/** Whether the body is a Response, either fetched or constructed. */
export const isFetchResponse = (body: unknown): body is Response => tagOf(body) === 'Response';

/** Whether the body is what calling an `async function*` returns. */
export const isAsyncGenerator = (body: unknown): body is AsyncGenerator => tagOf(body) === 'AsyncGenerator';

/** Whether the body is text, an array or an object literal, whose headers can be worked out when it is sent. */
export function isPlainBody(body: unknown): boolean {
  if (typeof body === 'string' || Array.isArray(body)) return true;
  return (
    typeof body === 'object' &&
    body !== null &&
    Object.getPrototypeOf(body) === Object.prototype &&
    !('pipe' in body)
  );
}

/** The memory of a typed array, DataView or ArrayBuffer as a Buffer, with no copy. Otherwise `undefined`. */
export function bytesOf(value: unknown): Buffer | undefined {
  if (Buffer.isBuffer(value)) return value;
  if (ArrayBuffer.isView(value)) return Buffer.from(value.buffer, value.byteOffset, value.byteLength);
  return types.isAnyArrayBuffer(value) ? Buffer.from(value) : undefined;
}

/**
 * Says how a body is sent. Setting `ctx.body` turns binary data into a Buffer, URLSearchParams into text
 * and FormData into a web stream. So a `bytes` body that is read from `ctx.body` is always a Buffer, and
 * a `text` body always a string.
 */
export function kindOfBody(body: unknown): ResponseBodyKind {
  if (body === null || body === undefined) return 'none';
  if (typeof body === 'string') return 'text';
  if (typeof body !== 'object' || isPlainBody(body)) return 'json';
  if (ArrayBuffer.isView(body) || types.isAnyArrayBuffer(body)) return 'bytes';
  if (tagOf(body) === 'URLSearchParams') return 'text';
  const isWeb = isBlob(body) || isWebStream(body) || isFetchResponse(body) || tagOf(body) === 'FormData';
  return isWeb || isStream(body) || isAsyncGenerator(body) ? 'stream' : 'json';
}

/** Whether the body is sent as JSON. */
export const isJsonBody = (body: unknown): boolean => kindOfBody(body) === 'json';

/** The JSON text of a body. It throws for a body that has none: a BigInt, a cycle or a function. */
export function serialise(body: unknown): string {
  const text = JSON.stringify(body) as string | undefined;
  if (text === undefined) throw new TypeError(`The response body, a ${typeof body}, has no JSON form.`);
  return text;
}
