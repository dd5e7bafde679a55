// Holds every reader of `ctx.req` to the limit that a route's own @body sets.
import type { IncomingMessage } from 'node:http';
import type { Context } from '../../../decorators/context';
import type { Handler } from './handler';
import { kindOf } from './parse-body';
import { hasNoBody, peekBody, tooLarge } from './read-body';

/** Up to this limit, a body of unknown length is read ahead, so that the handler never starts on one that is too large. */
const MAX_READ_AHEAD_BYTES = 1024 * 1024;
/** How long a reader has to pass on the stream's error. A reader that listens only for `end` never does. */
const READER_GRACE_MS = 1000;

/** Counts the bytes that enter the stream. Past the limit it fails the stream, but keeps the connection open for the 413. */
function failPastLimit(req: IncomingMessage, limit: number, onFailure: (error: Error) => void): void {
  const push = req.push.bind(req);
  let size = req.readableLength;
  req.push = (chunk: Buffer | string | null, encoding) => {
    if (size > limit) return true;
    size += chunk ? Buffer.byteLength(chunk) : 0;
    if (size <= limit) return push(chunk, encoding);
    const error = tooLarge(limit);
    // The request's own `_destroy` would close the socket.
    req._destroy = (cause, done) => done(cause);
    req.on('error', () => {}).destroy(error);
    // The connection may have been paused for a slow reader. What still arrives is dropped above.
    req._read(0);
    onFailure(error);
    return true;
  };
}

async function streamWithinLimit(ctx: Context, limit: number, next: Handler): Promise<void> {
  let failure: Error | undefined;
  let timer: NodeJS.Timeout | undefined;
  const readerIsStuck = new Promise((_resolve, reject) => {
    failPastLimit(ctx.req, limit, (error) => {
      failure = error;
      timer = setTimeout(reject, READER_GRACE_MS, error).unref();
    });
  });
  // The limit may also be passed after the handler has ended, when nothing awaits this promise.
  readerIsStuck.catch(() => {});
  try {
    await Promise.race([next(ctx), readerIsStuck]);
  } catch (error) {
    // A parser may report the stream's failure as an error of its own.
    throw failure ?? error;
  } finally {
    clearTimeout(timer);
  }
}

/** Answers 413 to a body of any content type that is over the limit, whichever parser reads it. */
export function limitingBody(limit: number, next: Handler): Handler {
  return (ctx) => {
    const { req } = ctx;
    const declared = req.headers['content-length'];
    if (Number(declared) > limit) throw tooLarge(limit);
    const isTaken = req.readableDidRead || req.readableEnded;
    if (declared !== undefined || isTaken || hasNoBody(req, undefined)) return next(ctx);
    // Ravel's own parser counts the bytes as it reads them.
    if (kindOf(req.headers['content-type']) && ctx.request.body === undefined) return next(ctx);
    if (limit <= MAX_READ_AHEAD_BYTES) return peekBody(ctx, undefined, limit).then(() => next(ctx));
    return streamWithinLimit(ctx, limit, next);
  };
}
