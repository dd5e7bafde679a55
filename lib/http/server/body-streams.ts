// Reads and releases streamed response bodies.
import { Readable, Transform } from 'node:stream';
import {
  bytesOf,
  isAsyncGenerator,
  isBlob,
  isFetchResponse,
  isStream,
  isWebStream,
  type NodeStream,
} from './body-kinds';

const ignore = (): void => {};

/** The failure of a body that was destroyed with no error, as every body is when its client leaves. */
export class BodyClosedError extends Error {
  constructor() {
    super('The response body closed before its end.');
  }
}

function chunkBytes(chunk: unknown): Buffer {
  const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : bytesOf(chunk);
  if (bytes) return bytes;
  throw new TypeError(
    `The response body is a stream that gave a chunk of type ${typeof chunk}. A stream must give text or bytes: turn each chunk into text, or collect the chunks in an array to send them as JSON.`,
  );
}

/** `Readable.fromWeb` would refuse another package's stream, and take a `null` chunk for the end. */
function fromWebStream(stream: ReadableStream): Readable {
  const reader = stream.getReader();
  return new Readable({
    read() {
      reader
        .read()
        .then(({ done, value }) => this.push(done ? null : chunkBytes(value)))
        .catch((error: Error) => this.destroy(error));
    },
    destroy(error, done) {
      reader.cancel(error).catch(ignore);
      done(error);
    },
  });
}

function sourceOf(body: unknown): NodeStream {
  if (isStream(body)) return body;
  if (isBlob(body)) return sourceOf(body.stream());
  if (isAsyncGenerator(body)) return Readable.from(body);
  if (!isFetchResponse(body)) return fromWebStream(body as ReadableStream);
  if (body.bodyUsed)
    throw new TypeError('The response body is a Response that was read already. Read a clone() of it.');
  return body.body ? sourceOf(body.body) : Readable.from([]);
}

/**
 * Opens any body of the kind `stream` as a Node stream of bytes that is safe to pipe. Piping the body
 * itself is not safe: a chunk that isn't text or bytes makes the destination throw where nothing can
 * catch the error. The result fails if the body fails, gives such a chunk, or doesn't have the `length`
 * given. Destroying the result releases the body.
 */
export function nodeStream(body: unknown, length?: number): Readable {
  const source = sourceOf(body);
  const wrongLength = (actual: string): Error =>
    new RangeError(`The response has a Content-Length of ${length}, but its body has ${actual} bytes.`);
  let size = 0;
  let hasEnded = false;

  const checked = new Transform({
    writableObjectMode: true,
    writableHighWaterMark: 1,
    transform(chunk, _encoding, done) {
      let bytes;
      try {
        bytes = chunkBytes(chunk);
      } catch (error) {
        return done(error as Error);
      }
      size += bytes.length;
      done(length !== undefined && size > length ? wrongLength('more') : null, bytes);
    },
    flush(done) {
      done(length !== undefined && size < length ? wrongLength(String(size)) : null);
    },
    destroy(error, done) {
      releaseBody(source);
      done(error);
    },
  });
  const failIfCutShort = (): void => {
    if (hasEnded || (source as Readable).readableEnded) return;
    checked.destroy((source as Readable).errored ?? new BodyClosedError());
  };
  checked.on('error', ignore);
  source.on('error', (error: Error) => checked.destroy(error));
  source.once('end', () => (hasEnded = true)).once('close', failIfCutShort);
  if ((source as Readable).destroyed) failIfCutShort();
  source.pipe(checked);
  return checked;
}

/** Frees the file, connection or generator behind a streamed body. It never throws, and may be repeated. */
export function releaseBody(body: unknown): void {
  try {
    if (isStream(body)) body.destroy?.();
    else if (isFetchResponse(body)) releaseBody(body.body);
    else if (isAsyncGenerator(body)) body.return(undefined).catch(ignore);
    // A locked stream has a reader, and only that reader can cancel it.
    else if (isWebStream(body) && !body.locked) body.cancel().catch(ignore);
  } catch {
    // The response is over, so there is no request left for this error to fail.
  }
}
