import { STATUS_CODES } from 'node:http';
import { inspect, types } from 'node:util';
import type { Context } from '../../../decorators/context';
import { isInvalidInput, isRavelError, jsonBodyOf } from '../../core/errors';
import type { Logger } from '../../core/logging';
import { BodyClosedError } from './body-streams';
import { answerRetry, isFromEventSource, isTransient } from './event-source';
import type { Problem } from './problem';
import { abortResponse, isDisconnected } from './protocols';
import { responseOf } from './response';

/** Headers that describe the response that failed, and are removed. CORS, request id, security and cookie headers stay. */
const STALE_HEADER =
  /^(?:content-(?!security-policy)|(?:[\w-]+-)?cache-control$|(?:accept-ranges|age|etag|expires|last-modified|link|location|surrogate-\w+|transfer-encoding|x-ravel-cache|x-total-count)$)/;

interface Answer {
  status: number;
  detail?: string | undefined;
  headers?: Record<string, string | string[]> | undefined;
  errors?: Problem['errors'];
  /** The whole body, for an error that was made with an object as its message. */
  json?: string | undefined;
}

const isStatus = (value: unknown): value is number =>
  Number.isInteger(value) && Number(value) >= 200 && Number(value) <= 599;

/** The parts of a thrown value that may be shown to the client. */
export function answerTo(thrown: unknown): Answer {
  if (isRavelError(thrown) && isStatus(thrown.code)) {
    const errors = isInvalidInput(thrown) ? thrown.errors : undefined;
    return {
      status: thrown.code,
      detail: thrown.message,
      headers: thrown.headers,
      errors,
      json: jsonBodyOf(thrown),
    };
  }
  // Errors from `ctx.throw` have `expose`. A `status` without it is not used, since the errors of HTTP
  // clients carry the status that another server gave.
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

/** Whether the request's Accept header names a JSON type. A wildcard doesn't count. */
export function wantsJson(ctx: Context): boolean {
  return /json/i.test(ctx.req.headers.accept ?? '') && ctx.accepts().some((type) => /[/+]json$/i.test(type));
}

/** Sets the status, and a body of text, problem+json or the error's own JSON. */
export function setErrorBody(ctx: Context, { status, detail, errors, json }: Answer, cause?: unknown): void {
  const title = STATUS_CODES[status] ?? 'Error';
  const isProblem = errors !== undefined || wantsJson(ctx);
  const defaultType = isProblem ? 'application/problem+json' : 'text/plain';
  ctx.set('Content-Type', `${json ? 'application/json' : defaultType}; charset=utf-8`);
  // The text may quote the request, and no browser should take it for a page.
  ctx.set('X-Content-Type-Options', 'nosniff');
  const problem = { status, title, detail: detail ?? title, errors };
  ctx.body = json ?? (isProblem ? JSON.stringify(problem) : problem.detail);
  ctx.status = status;
  responseOf(ctx).problem = Object.defineProperty(problem, 'cause', { value: cause }) as Problem;
}

/** Gives the error that the response answers, once. An error status with no body counts too, and gets the default body. */
export function takeProblem(ctx: Context): Problem | undefined {
  const response = responseOf(ctx);
  const { raw } = response;
  if (raw.statusCode < 400 || raw.headersSent || ctx.respond === false) return undefined;
  if (response._body === undefined) setErrorBody(ctx, { status: raw.statusCode });
  const { problem } = response;
  response.problem = undefined;
  return problem;
}

/** Replaces whatever the response held with the answer to an error. */
export function answerError(ctx: Context, thrown: unknown, log: Logger): void {
  const answer = answerTo(thrown);
  const { status, headers } = answer;
  const { res } = ctx;
  const response = responseOf(ctx);
  if (res.writableEnded && thrown && response.answeredError === thrown) return;
  response.answeredError = thrown;
  const isCausedByDisconnect = thrown instanceof BodyClosedError && isDisconnected(res);
  if ((status >= 500 || res.headersSent) && !isCausedByDisconnect) report(ctx, thrown, log);
  if (res.headersSent) {
    // Cutting the connection is the only way left to say that the body is not whole.
    if (!res.writableEnded) abortResponse(res);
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
  if (isFromEventSource(ctx) && isTransient(ctx, status)) answerRetry(ctx);
  else setErrorBody(ctx, answer, thrown);
}
