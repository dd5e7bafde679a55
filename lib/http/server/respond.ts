import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import type { Context } from '../../../decorators/context';
import { isStream, kindOfBody, serialise } from './body-kinds';
import { nodeStream, releaseBody } from './body-streams';
import { COMPRESSION_THRESHOLD, matchCompressedHeaders, type Compress } from './compression';
import { setErrorBody, wantsJson } from './error-response';
import { applyRange } from './range';
import { isEmptyStatus, responseOf, trackStream, type Response } from './response';
import { http2StreamOf, isDisconnected, whenOver } from './protocols';

const JSON_TYPE = 'application/json; charset=utf-8';

/**
 * Sends the response as Koa would. It throws, or rejects, if the body can't be serialised or a stream
 * fails. For a stream it resolves once the last byte is out.
 */
export function respond(ctx: Context, compress: Compress | undefined): void | Promise<void> {
  if (ctx.respond === false) return;
  const response = responseOf(ctx);
  const { raw, isExposed, _body: body } = response;
  response.revive = undefined;
  if (isExposed || body === undefined) return respondInFull(ctx, compress);

  // The body is plain, and its type and length have yet to be set.
  const isText = typeof body === 'string';
  const text = isText ? body : serialise(body);
  const length = Buffer.byteLength(text);
  const type = !isText ? JSON_TYPE : `text/${/^\s*</.test(text) ? 'html' : 'plain'}; charset=utf-8`;
  if (compress && length > COMPRESSION_THRESHOLD) {
    response._body = text;
    ctx.set('Content-Type', type);
    return respondInFull(ctx, compress);
  }
  // Headers that are given to writeHead() would be missing from `res.getHeaders()`, which access logs read.
  raw.setHeader('Content-Type', type);
  raw.setHeader('Content-Length', length);
  // ASCII is the same bytes in Latin-1, which Node copies without encoding.
  endWith(raw, text, length === text.length ? 'latin1' : 'utf8');
}

/** Faster than `res.end(body)`, which adds an empty chunk and so needs `writev`. Corking saves a tick. */
function endWith(res: ServerResponse, body: string, encoding: BufferEncoding): void {
  res.cork();
  res.write(body, encoding);
  res.uncork();
  res.end();
}

/** Sends any response, through Koa's own header methods. */
function respondInFull(ctx: Context, compress: Compress | undefined): void | Promise<void> {
  const response = responseOf(ctx);
  const { res } = response;
  if (!response.writable) {
    // The answer to an HTTP/2 HEAD request comes here too, and clients refuse a 204 that has a length.
    if (res.statusCode === 204) response.remove('Content-Length');
    return void res.end();
  }
  if (isEmptyStatus(res.statusCode)) {
    response.body = null;
    if (compress && res.statusCode === 304 && !res.headersSent) matchCompressedHeaders(ctx);
    return void res.end();
  }
  const isRefusal = res.statusCode >= 400 && !response.hasChosenStatus && response._body === undefined;
  // The framework's own 404, 405 and 501 look like any error to a client that reads JSON.
  if (isRefusal && !res.headersSent && wantsJson(ctx)) setErrorBody(ctx, { status: res.statusCode });
  if (ctx.req.headers.range) applyRange(ctx);
  const body = response._body;
  if (body === null || body === undefined) return respondWithoutBody(ctx);

  const kind = kindOfBody(body);
  const isHead = ctx.req.method === 'HEAD';
  if (kind === 'json') {
    const text = serialise(body);
    response.length = Buffer.byteLength(text);
    if (!compress || response.length <= COMPRESSION_THRESHOLD) return void res.end(text);
    response._body = text;
  } else if (kind === 'stream' && !isHead) {
    response._body = nodeStream(body, declaredLength(response));
    trackStream(response, response._body);
  } else if (!isHead && response.has('Content-Length')) {
    // With a wrong length, the client would wait for more, or read the excess as the next response.
    response.length = Buffer.byteLength(body as string | Buffer);
  }
  const isSmall = response.has('Content-Length') && response.length <= COMPRESSION_THRESHOLD;
  return compress && !isSmall ? compress(ctx).then(() => send(ctx)) : send(ctx);
}

/** The Content-Length that a stream has to meet. A value that is no length is removed. */
function declaredLength(response: Response): number | undefined {
  if (!response.has('Content-Length')) return undefined;
  const declared = String(response.get('Content-Length'));
  if (/^\d+$/.test(declared) && !response.has('Transfer-Encoding')) return Number(declared);
  response.remove('Content-Length');
  return undefined;
}

function respondWithoutBody(ctx: Context): void {
  const response = responseOf(ctx);
  if (ctx.req.method === 'HEAD') return void response.res.end();
  if (response._explicitNullBody) {
    response.remove('Content-Type');
    response.remove('Transfer-Encoding');
    response.length = 0;
    return void response.res.end();
  }
  // HTTP/2 has no status messages, and Node warns when one is read.
  const text = (!http2StreamOf(response.res) && response.message) || String(response.status);
  response.type = 'text';
  response.length = Buffer.byteLength(text);
  response.res.end(text);
}

function send(ctx: Context): void | Promise<void> {
  const { res, _body: body } = responseOf(ctx);
  if (ctx.req.method === 'HEAD') return void res.end();
  if (!isStream(body)) return void res.end(body);
  // pipeline() is not used, because it would cut the connection even when the error can still be answered.
  return new Promise((resolve, reject) => {
    whenOver(res, resolve);
    finished(body, { writable: false }, (error) => {
      if (!error || isDisconnected(res)) return;
      body.unpipe(res);
      reject(error);
    });
    // If the app ends `res` by itself while the stream is piped, the next write is an `error` event.
    body.pipe(res.on('error', reject));
    // A client waits for the headers of an event stream, whose first event may be long in coming.
    if (ctx.type === 'text/event-stream') res.flushHeaders();
  });
}

/**
 * Releases every streamed body of the request once its response is over. Call it only when the handler
 * has ended: a cancelled web stream reads as empty, and the cache would store it as a whole response.
 */
export function releaseStreams(ctx: Context): void {
  const { streams, raw } = responseOf(ctx);
  if (streams) whenOver(raw, () => streams.splice(0).forEach(releaseBody));
}
