import { STATUS_CODES } from 'node:http';
import { inspect, types } from 'node:util';
import type { Context } from '../../decorators/context';
import { isInvalidInput } from '../errors/invalid-input';
import { isRavelError } from '../errors/ravel-error';
import type { Logger } from '../logging/logger';

/** Headers about the response that failed. The rest (CORS, request id, security, cookies) stay. */
const STALE_HEADER =
  /^(?:content-(?!security-policy)|(?:[\w-]+-)?cache-control$|(?:accept-ranges|age|etag|expires|last-modified|link|location|surrogate-\w+|transfer-encoding|x-ravel-cache|x-total-count)$)/;

interface Answer {
  status: number;
  detail?: string | undefined;
  headers?: Record<string, string | string[]> | undefined;
  errors?: unknown;
}

const isStatus = (value: unknown): value is number =>
  Number.isInteger(value) && Number(value) >= 200 && Number(value) <= 599;

/** What the client may be told of something thrown. */
function answerTo(thrown: unknown): Answer {
  if (isRavelError(thrown) && isStatus(thrown.code)) {
    const errors = isInvalidInput(thrown) ? thrown.errors : undefined;
    return { status: thrown.code, detail: thrown.message, headers: thrown.headers, errors };
  }
  // `ctx.throw` sets `expose`. A bare `status` is often another server's, on an HTTP client's error.
  const { status, expose, message, headers } = Object(thrown) as Answer & {
    expose?: unknown;
    message?: string;
  };
  if (!types.isNativeError(thrown) || typeof expose !== 'boolean' || !isStatus(status))
    return { status: 500 };
  return { status, detail: expose ? message : undefined, headers };
}

/** Logs a failure that is the server's, and emits it as Koa's `error` event. */
export function report(ctx: Context, thrown: unknown, log: Logger): void {
  const isError = thrown instanceof Error || types.isNativeError(thrown);
  const error = isError ? thrown : new Error(`A value that is no Error was thrown: ${inspect(thrown)}`);
  // The query is left out, since it may hold a token.
  log.error('%s %s failed:', ctx.req.method, ctx.originalUrl.split('?', 1)[0], error);
  try {
    if (ctx.app.listenerCount('error') > 0) ctx.app.emit('error', error, ctx);
  } catch (failure) {
    log.error("A listener of Koa's error event threw:", failure);
  }
}

export function wantsJson(ctx: Context): boolean {
  return /json/i.test(ctx.req.headers.accept ?? '') && ctx.accepts().some((type) => /[/+]json$/i.test(type));
}

/** Sets the status, and a body of text or problem+json. */
export function setErrorBody(ctx: Context, { status, detail, errors }: Answer): void {
  const title = STATUS_CODES[status] ?? 'Error';
  const isProblem = errors !== undefined || wantsJson(ctx);
  ctx.set('Content-Type', `${isProblem ? 'application/problem+json' : 'text/plain'}; charset=utf-8`);
  // The text may quote the request, and no browser should take it for a page.
  ctx.set('X-Content-Type-Options', 'nosniff');
  ctx.body = isProblem
    ? JSON.stringify({ status, title, detail: detail ?? title, errors })
    : (detail ?? title);
  ctx.status = status;
}

/** Replaces whatever the response held with the answer to an error. */
export function answerError(ctx: Context, thrown: unknown, log: Logger): void {
  const { status, detail, headers, errors } = answerTo(thrown);
  const { res } = ctx;
  if (status >= 500 || res.headersSent) report(ctx, thrown, log);
  if (res.headersSent) {
    // Cutting the connection is the only way left to say that the body is not whole.
    if (!res.writableEnded) res.destroy();
    ctx.respond = false;
    return;
  }
  ctx.respond = true;
  ctx.body = '';
  for (const name of res.getHeaderNames()) if (STALE_HEADER.test(name)) res.removeHeader(name);
  try {
    if (headers) ctx.set(headers);
  } catch (failure) {
    report(ctx, failure, log);
  }
  setErrorBody(ctx, { status, detail, errors });
}
