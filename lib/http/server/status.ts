import { STATUS_CODES } from 'node:http';
import type { Context } from '../../../decorators/context';
import { publicPath } from './base-path';
import { isRead } from './handler';
import { responseOf, type Response } from './response';
import { http2StreamOf } from './protocols';

/** Sets a status that follows from the body, and that the app may still overrule. */
function setImpliedStatus(response: Response, status: number): void {
  if (response.raw.statusCode === status) return;
  response.raw.statusCode = status;
  if (response.isExposed && !http2StreamOf(response.raw))
    response.raw.statusMessage = STATUS_CODES[status] ?? '';
}

/** The path that the client asked for, with one slash at each end. A Location that began with two slashes would name another host. */
function collectionPathOf({ originalUrl: url }: Context): string {
  const path = /^\/[\w-]+(?:\/[\w-]+)*$/.test(url)
    ? url
    : new URL(url.replace(/^[/\\]+/, '/'), 'http://host').pathname.replace(/^\/+/, '/');
  return path.endsWith('/') ? path : `${path}/`;
}

/** Sets the Location of a 201 from the `id` of its body. */
function setLocation(ctx: Context, body: unknown): void {
  const id = (body as { id?: unknown }).id;
  if (typeof id !== 'number' && !(typeof id === 'string' && id)) return;
  const { raw } = responseOf(ctx);
  if (raw.hasHeader('location')) return;
  // Converting to bytes and back replaces a lone surrogate, which would make encodeURIComponent throw.
  const location =
    publicPath(ctx, collectionPathOf(ctx)) +
    (typeof id === 'number' ? id : encodeURIComponent(Buffer.from(id).toString()));
  raw.setHeader('Location', location);
}

/** Whether the app has answered, or has taken over the response with `ctx.respond = false`. */
export function hasAnswered(ctx: Context): boolean {
  const { writes, raw } = responseOf(ctx);
  return writes > 0 || raw.statusCode !== 404 || raw.headersSent || ctx.respond === false;
}

/** Whether a route's `@status` applies. A GET that would be a 200 but has no body has found nothing, and stays a 404. */
function takesDeclared(ctx: Context, declared: number): boolean {
  const { raw, hasChosenStatus, _body: body } = responseOf(ctx);
  // Any other status was set on `res` itself.
  if (hasChosenStatus || ![200, 204, 404].includes(raw.statusCode)) return false;
  return !(declared === 200 && isRead(ctx) && (body === undefined || body === null));
}

/** Gives the response the route's `declared` status, or the one that its body and verb setImpliedStatus, unless the app chose one. */
export function settleStatus(ctx: Context, declared?: number): void {
  const response = responseOf(ctx);
  const { raw, _body: body } = response;
  if (raw.headersSent || ctx.respond === false) return;
  const options = ctx.respondOptions;

  if (options?.okCode !== undefined && !response.hasChosenStatus) ctx.status = options.okCode;
  if (declared !== undefined && takesDeclared(ctx, declared)) ctx.status = declared;
  if (options && raw.statusCode === 206 && options.start !== undefined && options.end !== undefined) {
    ctx.set('Content-Range', `items ${options.start}-${options.end}/${options.count ?? '*'}`);
  }
  if (body === undefined || body === null) {
    if (response.hasChosenStatus || response._explicitNullBody) return;
    // Koa makes `ctx.body = undefined` a 204, but on a GET it means that a lookup found nothing.
    if (raw.statusCode === 404 || raw.statusCode === 204) setImpliedStatus(response, isRead(ctx) ? 404 : 204);
    response._explicitStatus = false;
  } else if (ctx.req.method === 'POST') {
    if (!response.hasChosenStatus && raw.statusCode === 200) setImpliedStatus(response, 201);
    if (raw.statusCode === 201) setLocation(ctx, body);
  }
}

/** Answers with a status of the framework's own, such as 405, and leaves the body to middleware or the default. */
export function answerStatus(ctx: Context, status: number): void {
  ctx.status = status;
  responseOf(ctx).hasChosenStatus = false;
}
