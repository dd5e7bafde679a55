import type { IncomingMessage } from 'node:http';
import type { Context } from '../../../decorators/context';
import { ApplicationError, RavelError } from '../../core/errors';
import { bufferedBodiesOf } from './buffered-bodies';
import { http2StreamOf, isNodeHttp1 } from './protocols';

/** The 413 for a body that is over its limit. */
export const tooLarge = (limit: number): RavelError =>
  new RavelError(`The body is over the limit of ${limit} bytes.`, 413);

/**
 * Whether the stream has been given its last byte. Node has no public property for this. `req.complete`
 * won't do: adapters set it before any byte is in the stream, and HTTP/2 only after all are read.
 */
const hasLastByte = (req: IncomingMessage): boolean =>
  (req as { _readableState?: { ended: boolean } })._readableState?.ended ?? req.complete;

/** Whether the request is known to have no body. `length` is its Content-Length, if it has one. */
export function hasNoBody(req: IncomingMessage, length: number | undefined): boolean {
  if (length || req.headers['transfer-encoding'] !== undefined) return false;
  // Only in HTTP/1 does the lack of both headers mean that no body follows.
  if (length === 0 || isNodeHttp1(req)) return true;
  const stream = http2StreamOf(req);
  if (stream) return stream.endAfterHeaders;
  // An adapter puts the body into the stream when it is first asked for.
  if (!hasLastByte(req)) req.read(0);
  return hasLastByte(req) && req.readableLength === 0;
}

/**
 * Reads a request's body and puts the bytes back, so that a route's own parser still gets them. The
 * stream doesn't emit `end` meanwhile, because nothing reads past its last byte and `unshift` is called
 * in the same tick as the last read.
 */
export function peekBody(ctx: Context, length: number | undefined, limit: number): Promise<Buffer> {
  const { req } = ctx;
  const bodies = bufferedBodiesOf(ctx);
  if (length && !bodies.hasRoom(ctx, length)) throw bodies.refusal();
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    let isListening = false;

    function stop(): void {
      if (isListening) req.off('readable', take).off('close', take);
    }

    function take(): void {
      let hasRoom = true;
      if (req.readableLength > 0) {
        const chunk = req.read(req.readableLength) as Buffer;
        chunks.push(chunk);
        size += chunk.length;
        hasRoom = bodies.hold(ctx, chunk.length);
      }
      if (size > limit || !hasRoom) {
        stop();
        // The rest is discarded, or the client would never get to read the answer.
        req.resume();
        reject(size > limit ? tooLarge(limit) : bodies.refusal());
      } else if (size === length || (hasLastByte(req) && !req.aborted && size >= (length ?? 0))) {
        stop();
        const bytes = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, size);
        if (size > 0) req.unshift(bytes);
        resolve(bytes);
      } else if (req.destroyed || hasLastByte(req)) {
        stop();
        reject(new ApplicationError.IllegalValue('The client hung up before the body was complete.'));
      } else if (!isListening) {
        isListening = true;
        // Adding a `readable` listener schedules a read, which would make an empty body emit `end` before
        // the route's own parser listens. Node skips that read if one is under way, so one is started.
        req.read(0);
        // An adapter answers that read at once.
        if (hasLastByte(req)) take();
        else req.on('readable', take).on('close', take);
      }
    }

    // A small body comes in the same packet as its headers, and is there by the next tick.
    process.nextTick(take);
  });
}
