// Reads a response's body into a form that `@cache` and `@idempotent` can store.
import { finished, PassThrough, type Readable } from 'node:stream';
import { isJsonBody, nodeStream, serialise } from '../server';

/** What the handler set as its body, and that body as it is sent. A stream is kept as bytes. */
export type Content = [kind: 'text' | 'json' | 'bytes', data: string | Buffer];

/** The content of a body that is in memory. A stream gives nothing. */
export function bufferedContent(body: unknown): Content | undefined {
  if (typeof body === 'string') return ['text', body];
  if (Buffer.isBuffer(body)) return ['bytes', body];
  if (!isJsonBody(body)) return undefined;
  const text = serialise(body);
  // The JSON of a Date parses to a string, which would then be sent without its quotes.
  return [text.startsWith('"') || text === 'null' ? 'text' : 'json', text];
}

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
