import type { OutgoingHttpHeaders, ServerResponse } from 'node:http';
import type Koa from 'koa';
import type { Context } from '../../../decorators/context';
import { bindBodyToContext } from './body-context';
import { isStream } from './body-kinds';
import { releaseBody } from './body-streams';
import type { Problem } from './problem';

/** What a 304 leaves out. Compression needs these facts to give the 304 the same headers as the 200. */
export interface OmittedBody {
  readonly type: string;
  /** The Content-Length, if one was set. */
  readonly length: number | undefined;
  readonly body: unknown;
}

/** Koa's response, with the fields that Koa and Ravel keep on it. */
export interface Response extends Koa.Response {
  has(header: string): boolean;
  _body: unknown;
  _explicitStatus: boolean;
  _explicitNullBody: boolean;
  /** Node's response. Unlike `res`, reading it doesn't set the headers that the body implies. */
  raw: ServerResponse;
  /**
   * Whether anything has asked for `res`, and so may read the headers that the body implies. Until then they
   * are not set. It is true from the start for a response that isn't Node's own HTTP/1 kind.
   */
  isExposed: boolean;
  /** Whether the app chose the status, as opposed to its following from the body. */
  hasChosenStatus: boolean;
  /** How often the app has set the body or the status. */
  writes: number;
  /** Turns a ready answer's stored text back into the value that its handler set, when `ctx.body` is read. */
  revive: (() => unknown) | undefined;
  /** The callbacks of `beforeResponse` that have yet to run. */
  finishers: ((ctx: Context) => unknown)[] | undefined;
  /** Every streamed body that the response has had, sent or not. All are released when it is over. */
  streams: unknown[] | undefined;
  /** Set when a 304 status has cleared the body and its headers. */
  omitted: OmittedBody | undefined;
  /** The error that the response answers, until the app's formatters have been given it. */
  problem: Problem | undefined;
  /** The error that was last answered. After a deadline, slow middleware passes the same one on again. */
  answeredError?: unknown;
  /** The bytes of the request's body that count towards 'max buffered bodies', or -1 once they are released. */
  bufferedBytes: number;
}

/** `ctx.response`, typed with its internal fields. */
export const responseOf = (ctx: Context): Response => ctx.response as Response;

/** Runs `finish` once all middleware is done, even after an error, and before the response is sent. */
export function beforeResponse(ctx: Context, finish: (ctx: Context) => unknown): void {
  const response = responseOf(ctx);
  response.finishers ??= [];
  response.finishers.push(finish);
}

/** A finished 200 response, such as a cache holds. */
export interface ReadyAnswer {
  /** Names and values in turn, with Content-Type and Content-Length among them. */
  readonly headers: readonly (string | string[])[];
  readonly body: string | Buffer;
  /** Gives the value for `ctx.body`, where that is not the text itself. */
  readonly revive?: (() => unknown) | undefined;
}

/** Answers with a finished response. */
export function answerWith(ctx: Context, { headers, body, revive }: ReadyAnswer): void {
  const response = responseOf(ctx);
  const { res } = response;
  for (let at = 0; at < headers.length; at += 2) res.setHeader(headers[at] as string, headers[at + 1] ?? '');
  response._explicitStatus = true;
  response.body = body;
  res.statusCode = 200;
  response.revive = revive;
}

/** Makes the response's headers those of an earlier `getHeaders()`. */
export function restoreHeaders(res: ServerResponse, headers: OutgoingHttpHeaders): void {
  for (const name of res.getHeaderNames()) if (!(name in headers)) res.removeHeader(name);
  for (const [name, value] of Object.entries(structuredClone(headers))) res.setHeader(name, value ?? '');
}

/** Whether HTTP forbids a body with this status. */
export const isEmptyStatus = (status: number): boolean => status === 204 || status === 205 || status === 304;

const ignore = (): void => {};

/** Has a streamed body released when the response is over, whether or not it is sent. */
export function trackStream(response: Response, body: unknown): void {
  if (response.streams?.includes(body)) return;
  bindBodyToContext(body);
  // A handler that outlived its deadline may set a body after the response has gone, and its streams were released.
  if (response.raw.writableEnded) process.nextTick(releaseBody, body);
  else response.streams = [...(response.streams ?? []), body];
  // An `error` event with no listener would end the process.
  if (isStream(body)) body.on('error', ignore);
}
