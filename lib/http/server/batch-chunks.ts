import { Readable } from 'node:stream';

/** A batch of this size is passed on at once. */
const BATCH_BYTES = 64 * 1024;
/** The milliseconds that a chunk waits for others to join it. */
const MAX_BATCH_DELAY = 10;

/** Joins the chunks of a byte stream that come close together. Either stream's failure destroys the other. */
export function batchChunks(source: Readable): Readable {
  let chunks: Buffer[] = [];
  let size = 0;
  let timer: NodeJS.Timeout | undefined;

  const batches = new Readable({
    read: () => source.resume(),
    destroy(error, done) {
      clearTimeout(timer);
      source.destroy();
      done(error);
    },
  });

  function flush(): void {
    clearTimeout(timer);
    timer = undefined;
    if (size === 0) return;
    const batch = Buffer.concat(chunks, size);
    chunks = [];
    size = 0;
    if (!batches.push(batch)) source.pause();
  }

  source.on('data', (chunk: Buffer) => {
    chunks.push(chunk);
    size += chunk.length;
    if (size >= BATCH_BYTES) flush();
    else timer ??= setTimeout(flush, MAX_BATCH_DELAY);
  });
  source.on('end', () => {
    flush();
    batches.push(null);
  });
  source.on('error', (error) => batches.destroy(error));
  return batches;
}
