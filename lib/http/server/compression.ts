import { Readable } from 'node:stream';
import type { Context } from '../../../decorators/context';
import type { Middleware } from '../../../decorators/before';
import { batchChunks } from './batch-chunks';
import { isStream, kindOfBody, serialise } from './body-kinds';
import { responseOf, trackStream, type OmittedBody } from './response';

/** Bodies of this many bytes or fewer are sent as they are. */
export const COMPRESSION_THRESHOLD = 1024;

const TEXT = /^text\/(?!event-stream)|[/+-](?:json|ndjson|xml|javascript|yaml)$/i;

/** Compresses a finished response whose body is text, bytes or a Node stream. */
export type Compress = (ctx: Context) => Promise<void>;

/** Whether this client gets a compressed body, given that the body is text and long enough. */
function isCompressedFor(ctx: Context): boolean {
  const encoding = ctx.acceptsEncodings('br', 'gzip', 'deflate', 'identity');
  if (!encoding || encoding === 'identity' || ctx.req.method === 'HEAD') return false;
  if ((ctx as { compress?: unknown }).compress === false || responseOf(ctx).has('Content-Encoding'))
    return false;
  return !/(?:^|,)\s*no-transform\s*(?:,|$)/.test(String(ctx.response.get('Cache-Control')));
}

/** Compressed bytes differ from the ones that the ETag was made for, so the tag becomes a weak one. */
function weakenEtag(ctx: Context): void {
  const etag = String(ctx.response.get('ETag'));
  if (etag.startsWith('"')) ctx.set('ETag', `W/${etag}`);
}

function isLongEnough({ length, body }: OmittedBody): boolean {
  const size = length ?? (kindOfBody(body) === 'json' ? Buffer.byteLength(serialise(body)) : Infinity);
  return size > COMPRESSION_THRESHOLD;
}

/** Gives a 304 the Vary and ETag that compression would have given the 200 (RFC 9110, section 15.4.5). */
export function matchCompressedHeaders(ctx: Context): void {
  const { omitted } = responseOf(ctx);
  if (omitted && !TEXT.test(omitted.type)) return;
  if (omitted && (omitted.length !== undefined || kindOfBody(omitted.body) !== 'none')) {
    if (!isLongEnough(omitted)) return;
  } else {
    // The handler chose 304 without making a body. The only sign that the 200 was compressed is then
    // that the client holds the weak form of the tag.
    const weakTag = `W/${String(ctx.response.get('ETag')).replace(/^W\//, '')}`;
    if (!ctx.get('If-None-Match').includes(weakTag)) return;
  }
  ctx.vary('Accept-Encoding');
  if (isCompressedFor(ctx)) weakenEtag(ctx);
}

/** Makes an app's compressor, which loads zlib and koa-compress on first use. */
export function createCompressor(): Compress {
  const middleware = new Map<boolean, Middleware>();

  function load(isStreamed: boolean): Middleware {
    const { constants } = require('node:zlib') as typeof import('node:zlib');
    const compress = require('koa-compress') as (options: object) => Middleware;
    // Each batch of a stream is flushed. Otherwise the chunks of a slow stream would wait in the compressor.
    const flush = (mode: number): object => (isStreamed ? { flush: mode } : {});
    return compress({
      filter: () => true,
      threshold: COMPRESSION_THRESHOLD + 1,
      gzip: flush(constants.Z_SYNC_FLUSH),
      deflate: flush(constants.Z_SYNC_FLUSH),
      br: flush(constants.BROTLI_OPERATION_FLUSH),
      // Only newer versions of Node have zstd, and an app should answer alike on every version.
      zstd: false,
    });
  }

  return async (ctx) => {
    if (!TEXT.test(ctx.type)) return;
    if (!isCompressedFor(ctx)) return ctx.vary('Accept-Encoding');
    const response = responseOf(ctx);
    if (response._body instanceof Readable) {
      // Compressing and flushing many small chunks one by one takes several times the CPU and the bytes.
      response._body = batchChunks(response._body);
      trackStream(response, response._body);
    }
    const source = ctx.body;
    const isStreamed = isStream(source);
    if (!middleware.has(isStreamed)) middleware.set(isStreamed, load(isStreamed));
    await middleware.get(isStreamed)?.(ctx, () => Promise.resolve());
    const packed = ctx.body;
    if (packed === source) return;
    // koa-compress uses pipe(), which doesn't pass on the source's error and would leave the client waiting.
    if (isStreamed && packed instanceof Readable) source.on('error', (error: Error) => packed.destroy(error));
    weakenEtag(ctx);
  };
}
