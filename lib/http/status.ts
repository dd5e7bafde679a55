import { STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Context } from '../../decorators/context';
import { publicPath } from './base-path';
import { isStream, kindOfBody } from './body-kinds';
import { isRead, type Handler } from './handler';
import { responseOf, trackStream, type Response } from './response';
import type { Route } from './route';
import { http2StreamOf } from './protocols';

/** Sets a status that follows from the body, and that the app may still overrule. */
function imply(response: Response, status: number): void {
  if (response.raw.statusCode === status) return;
  response.raw.statusCode = status;
  if (response.isExposed && !http2StreamOf(response.raw)) response.raw.statusMessage = STATUS_CODES[status] ?? '';
}

/** The path that the client asked for, with one slash at each end. A Location that began with two slashes would name another host. */
function folderOf({ originalUrl: url }: Context): string {
  const path = /^\/[\w-]+(?:\/[\w-]+)*$/.test(url)
    ? url
    : new URL(url.replace(/^[/\\]+/, '/'), 'http://host').pathname.replace(/^\/+/, '/');
  return path.endsWith('/') ? path : `${path}/`;
}

/** Sets the Location of a 201 from the `id` of its body. */
function setLocation(ctx: Context, body: unknown): void {
  const id = (body as { id?: unknown }).id;
  if (typeof id !== 'number' && !(typeof id === 'string' && id)) return;
  const response = responseOf(ctx);
  if (response.raw.hasHeader('location')) return;
  // Converting to bytes and back replaces a lone surrogate, which would make encodeURIComponent throw.
  const location =
    publicPath(ctx, folderOf(ctx)) + (typeof id === 'number' ? id : encodeURIComponent(Buffer.from(id).toString()));
  if (response.isExposed) ctx.set('Location', location);
  else response.heldLocation = location;
}

/** Whether the app has answered, or has taken over the response with `ctx.respond = false`. */
export function hasAnswered(ctx: Context): boolean {
  const { writes, raw } = responseOf(ctx);
  return writes > 0 || raw.statusCode !== 404 || raw.headersSent || ctx.respond === false;
}

/** Gives the response the status that its body and verb imply, unless the app chose one. */
export function settleStatus(ctx: Context): void {
  const response = responseOf(ctx);
  const { raw, _body: body } = response;
  if (raw.headersSent || ctx.respond === false) return;
  const options = ctx.respondOptions;

  if (options?.okCode !== undefined && !response.hasChosenStatus) ctx.status = options.okCode;
  if (options && raw.statusCode === 206 && options.start !== undefined && options.end !== undefined) {
    ctx.set('Content-Range', `items ${options.start}-${options.end}/${options.count ?? '*'}`);
  }
  if (body === undefined || body === null) {
    if (response.hasChosenStatus || response._explicitNullBody) return;
    // Koa makes `ctx.body = undefined` a 204, but on a GET it means that a lookup found nothing.
    if (raw.statusCode === 404 || raw.statusCode === 204) imply(response, isRead(ctx) ? 404 : 204);
    response._explicitStatus = false;
  } else if (ctx.req.method === 'POST') {
    if (!response.hasChosenStatus && raw.statusCode === 200) imply(response, 201);
    if (raw.statusCode === 201) setLocation(ctx, body);
  }
}

/** A number that changes whenever the body or the status is set, through Koa or on `res`. */
const versionOf = ({ writes, raw }: Response): number => writes * 1000 + raw.statusCode;

/**
 * Whether a returned value that isn't sent is a stream that nothing else uses. A handler may also return
 * a stream by accident, as `return upload.pipe(file)` does, and such a stream must be left running.
 */
function isAbandonedStream(ctx: Context, returned: unknown): boolean {
  if (!isStream(returned)) return kindOfBody(returned) === 'stream';
  const { readableFlowing, writable } = returned as Duplex;
  return readableFlowing === null && !writable && returned !== ctx.req;
}

/** Makes the handler's returned value the body, unless the handler has set a body or status itself. */
function conclude(ctx: Context, versionBefore: number, returned: unknown): void {
  const { raw } = responseOf(ctx);
  const isBody = returned !== undefined && returned !== null && versionOf(responseOf(ctx)) === versionBefore;
  if (isBody && !raw.headersSent && ctx.respond !== false) ctx.body = returned;
  else if (returned !== undefined && isAbandonedStream(ctx, returned)) trackStream(responseOf(ctx), returned);
  settleStatus(ctx);
}

/** Answers with a status of the framework's own, such as 405, and leaves the body to middleware or the default. */
export function answerStatus(ctx: Context, status: number): void {
  ctx.status = status;
  responseOf(ctx).hasChosenStatus = false;
}

/** The innermost handler of a route. It calls its method, and settles the body and status. */
export function handlerOf({ part, member = '', status }: Route): Handler {
  if (status !== undefined) return (ctx) => answerStatus(ctx, status);
  const instance = part.instance as Record<string | symbol, (ctx: Context) => unknown>;
  return (ctx) => {
    const version = versionOf(responseOf(ctx));
    // Looked up on each call, so that a test can stub it.
    const returned = (instance[member] as (ctx: Context) => unknown)(ctx);
    if (typeof (returned as PromiseLike<unknown> | undefined)?.then !== 'function')
      return conclude(ctx, version, returned);
    return Promise.resolve(returned).then((value) => conclude(ctx, version, value));
  };
}
