// What a response's body can be, told apart as Koa does.
import { Readable, Stream } from 'node:stream';
import type { ReadableStream as WebStream } from 'node:stream/web';

type NodeStream = NodeJS.ReadableStream & { destroy?(): void };

/** Whether it is a Node stream, by Koa's own test. */
export function isStream(body: unknown): body is NodeStream {
  const like = body as
    { readable?: boolean; pipe?: unknown; read?: unknown; destroy?: unknown } | null | undefined;
  if (body instanceof Stream) return true;
  return !!like?.readable && [like.pipe, like.read, like.destroy].every((each) => typeof each === 'function');
}

/** Whether it is text or plain data, whose headers can be held back. */
export function isPlainBody(body: unknown): boolean {
  if (typeof body === 'string' || Array.isArray(body)) return true;
  return (
    typeof body === 'object' &&
    body !== null &&
    Object.getPrototypeOf(body) === Object.prototype &&
    !('pipe' in body)
  );
}

/** Whether Koa sends this body as JSON. */
export function isJsonBody(body: unknown): boolean {
  if (body === null || body === undefined || typeof body === 'string') return false;
  if (typeof body !== 'object' || isPlainBody(body)) return true;
  if (Buffer.isBuffer(body) || isStream(body)) return false;
  return !(body instanceof Blob || body instanceof ReadableStream || isFetchResponse(body));
}

/** The JSON text of a body. It throws for one that has none: a BigInt, a cycle, a function. */
export function serialise(body: unknown): string {
  const text = JSON.stringify(body) as string | undefined;
  if (text === undefined) throw new TypeError(`The response body, a ${typeof body}, has no JSON form.`);
  return text;
}

// Naming the global loads all of fetch, so the tag is asked instead.
export function isFetchResponse(body: unknown): boolean {
  return (body as { [Symbol.toStringTag]?: string } | null | undefined)?.[Symbol.toStringTag] === 'Response';
}

/** Any streamed body as a Node stream: a Blob, a fetch Response or a web stream too. */
export function nodeStream(body: unknown): NodeStream {
  if (isStream(body)) return body;
  const web = body as Blob | Response | WebStream;
  const stream = web instanceof Blob ? web.stream() : 'body' in web ? web.body : web;
  return stream ? Readable.fromWeb(stream) : Readable.from([]);
}
