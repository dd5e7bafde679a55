import { Readable } from 'node:stream';
import type { Context } from '../../decorators/context';
import type { Middleware } from '../../decorators/before';
import { isStream } from './body-kinds';

/** Bodies of this many bytes or fewer are sent as they are. */
export const COMPRESSION_THRESHOLD = 1024;

const TEXT = /^text\/(?!event-stream)|[/+-](?:json|ndjson|xml|javascript|yaml)$/i;

/** Compresses a finished response whose body is text, bytes or a Node stream. */
export type Compress = (ctx: Context) => Promise<void>;

export function createCompressor(): Compress {
  const middleware = new Map<boolean, Middleware>();

  function load(isStreamed: boolean): Middleware {
    const { constants } = require('node:zlib') as typeof import('node:zlib');
    const compress = require('koa-compress') as (options: object) => Middleware;
    // Each piece of a stream is flushed, or one that comes slowly would be held back.
    const flush = (mode: number): object => (isStreamed ? { flush: mode } : {});
    return compress({
      filter: () => true,
      threshold: COMPRESSION_THRESHOLD + 1,
      gzip: flush(constants.Z_SYNC_FLUSH),
      deflate: flush(constants.Z_SYNC_FLUSH),
      br: flush(constants.BROTLI_OPERATION_FLUSH),
      // Only newer versions of Node have it, and an app should answer alike on all.
      zstd: false,
    });
  }

  return async (ctx) => {
    if (!TEXT.test(ctx.type)) return;
    // koa-compress throws when a client accepts no encoding at all.
    if (!ctx.acceptsEncodings('br', 'gzip', 'deflate')) return ctx.vary('Accept-Encoding');
    const source = ctx.body;
    const isStreamed = isStream(source);
    if (!middleware.has(isStreamed)) middleware.set(isStreamed, load(isStreamed));
    await middleware.get(isStreamed)?.(ctx, () => Promise.resolve());
    const packed = ctx.body;
    if (packed === source) return;
    // koa-compress pipes, which passes on no error and would leave the client waiting.
    if (isStreamed && packed instanceof Readable) source.on('error', (error: Error) => packed.destroy(error));
    // The bytes differ from the uncompressed ones, so the tag can only claim the same meaning.
    if (ctx.response.get('ETag')?.startsWith('"')) ctx.set('ETag', `W/${ctx.response.get('ETag')}`);
  };
}
