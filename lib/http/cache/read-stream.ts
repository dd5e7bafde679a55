import { finished, PassThrough, type Readable } from 'node:stream';
import { nodeStream } from '../server';

/** Reads a streamed body into a Buffer. Past `maxLength` bytes or `maxTime` ms, it gives a stream of the same bytes. */
export function readStream(body: unknown, maxLength: number, maxTime: number): Promise<Buffer | Readable> {
  const source = nodeStream(body);
  const copy = new PassThrough().once('close', () => source.destroy?.());
  finished(source, { writable: false }, (error) => error && copy.destroy(error));

  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let length = 0;
    const giveBack = (): void => {
      clearTimeout(timer);
      copy
        .off('data', take)
        .pause()
        .unshift(Buffer.concat(chunks.splice(0)));
      resolve(copy);
    };
    const take = (chunk: Buffer): void => {
      chunks.push(chunk);
      length += chunk.length;
      if (length > maxLength) giveBack();
    };
    const timer = setTimeout(giveBack, maxTime);
    finished(copy, (error) => {
      clearTimeout(timer);
      if (error) reject(error);
      else resolve(Buffer.concat(chunks));
    });
    source.pipe(copy.on('data', take));
  });
}
