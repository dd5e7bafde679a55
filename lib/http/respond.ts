import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import type { Context } from '../../decorators/context';
import { isJsonBody, isStream, nodeStream, serialise } from './body-kinds';
import { COMPRESSION_THRESHOLD, type Compress } from './compression';
import { setErrorBody, wantsJson } from './error-response';
import { isEmptyStatus, responseOf } from './response';

const JSON_TYPE = 'application/json; charset=utf-8';

/**
 * Sends the response as Koa would. It throws, or rejects, if the body can't be serialised or a stream
 * fails. For a stream it resolves once the last byte is out.
 */
export function respond(ctx: Context, compress: Compress | undefined): void | Promise<void> {
  if (ctx.respond === false) return;
  const response = responseOf(ctx);
  const { raw, isExposed, heldHeaders, _body: body } = response;
  response.revive = undefined;
  if (isExposed || body === undefined) return respondInFull(ctx, compress);
  if (heldHeaders) {
    if (compress && Buffer.byteLength(body as string) > COMPRESSION_THRESHOLD)
      return respondInFull(ctx, compress);
    raw.writeHead(raw.statusCode, heldHeaders as string[]);
    return endWith(raw, body as string | Buffer, 'utf8');
  }

  // No header was touched, so the body is plain and all headers follow from it.
  const isText = typeof body === 'string';
  const text = isText ? body : serialise(body);
  const length = Buffer.byteLength(text);
  const type = !isText ? JSON_TYPE : `text/${/^\s*</.test(text) ? 'html' : 'plain'}; charset=utf-8`;
  if (compress && length > COMPRESSION_THRESHOLD) {
    response._body = text;
    ctx.set('Content-Type', type);
    return respondInFull(ctx, compress);
  }
  const headers = ['Content-Type', type, 'Content-Length', String(length)];
  if (response.heldLocation) headers.push('Location', response.heldLocation);
  raw.writeHead(raw.statusCode, headers);
  // ASCII is the same bytes in Latin-1, which Node copies without encoding.
  endWith(raw, text, length === text.length ? 'latin1' : 'utf8');
}

/** `end(body)` adds an empty chunk, and so takes the slower `writev`. Corking first saves a tick. */
function endWith(res: ServerResponse, body: string | Buffer, encoding: BufferEncoding): void {
  res.cork();
  res.write(body, encoding);
  res.uncork();
  res.end();
}

function respondInFull(ctx: Context, compress: Compress | undefined): void | Promise<void> {
  const response = responseOf(ctx);
  const { res } = response;
  if (!response.writable) return void res.end();
  if (isEmptyStatus(res.statusCode)) {
    response.body = null;
    return void res.end();
  }
  const isRefusal = res.statusCode >= 400 && !response.hasChosenStatus && response._body === undefined;
  // The framework's own 404, 405 and 501 look like any error to a client that reads JSON.
  if (isRefusal && !res.headersSent && wantsJson(ctx)) setErrorBody(ctx, { status: res.statusCode });
  const body = response._body;
  if (body === null || body === undefined) return respondWithoutBody(ctx);

  if (isJsonBody(body)) {
    const text = serialise(body);
    response.length = Buffer.byteLength(text);
    if (!compress || response.length <= COMPRESSION_THRESHOLD) return void res.end(text);
    response._body = text;
  } else if (typeof body !== 'string' && !Buffer.isBuffer(body)) {
    response._body = nodeStream(body);
  }
  const isSmall = response.has('Content-Length') && response.length <= COMPRESSION_THRESHOLD;
  return compress && !isSmall ? compress(ctx).then(() => send(ctx)) : send(ctx);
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
  const text = response.message || String(response.status);
  response.type = 'text';
  response.length = Buffer.byteLength(text);
  response.res.end(text);
}

function send(ctx: Context): void | Promise<void> {
  const { res, _body: body } = responseOf(ctx);
  if (!isStream(body)) return void res.end(body);
  if (ctx.req.method === 'HEAD') {
    body.destroy?.();
    return void res.end();
  }
  // Not pipeline(), which would cut the connection even when the error can still be answered.
  return new Promise((resolve, reject) => {
    finished(res, () => {
      resolve();
      body.destroy?.();
    });
    finished(body, { writable: false }, (error) => {
      if (!error || res.destroyed) return;
      body.unpipe?.(res);
      reject(error);
    });
    body.pipe(res);
    // A client waits for the headers of an event stream, whose first event may be long in coming.
    if (ctx.type === 'text/event-stream') res.flushHeaders();
  });
}
