import type { IncomingMessage } from 'node:http';
import { ApplicationError, RavelError } from '../errors/ravel-error';

export const tooLarge = (limit: number): RavelError =>
  new RavelError(`The body is over the limit of ${limit} bytes.`, 413);

/**
 * Reads a request's body, and puts the bytes back, so that a route's own parser still gets them. The
 * stream never ends meanwhile: nothing reads past its last byte, and `unshift` comes in the same tick.
 */
export function peekBody(req: IncomingMessage, length: number | undefined, limit: number): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    let isListening = false;

    function stop(): void {
      if (isListening) req.off('readable', take).off('close', take);
    }

    function take(): void {
      if (req.readableLength > 0) {
        const chunk = req.read(req.readableLength) as Buffer;
        chunks.push(chunk);
        size += chunk.length;
      }
      if (size > limit) {
        stop();
        // The rest is discarded, or the client would never get to read the answer.
        req.resume();
        reject(tooLarge(limit));
      } else if (size === length || req.complete) {
        stop();
        const bytes = chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks, size);
        if (size > 0) req.unshift(bytes);
        resolve(bytes);
      } else if (req.destroyed) {
        stop();
        reject(new ApplicationError.IllegalValue('The client hung up before the body was complete.'));
      } else if (!isListening) {
        isListening = true;
        // With a read under way, adding the listener schedules none, which would end an empty body.
        req.read(0);
        req.on('readable', take).on('close', take);
      }
    }

    // A small body comes in the same packet as its headers, and is there by the next tick.
    process.nextTick(take);
  });
}
