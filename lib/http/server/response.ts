import type { ServerResponse } from 'node:http';
import type Koa from 'koa';
import type { Context } from '../../../decorators/context';
import { publicPath } from './base-path';
import { bindBodyToContext } from './body-context';
import { callBodyHook } from './body-hook';
import { bytesOf, isBlob, isFetchResponse, isPlainBody, isStream, kindOfBody, tagOf } from './body-kinds';
import { releaseBody } from './body-streams';
import { isRead } from './handler';
import type { Problem } from './problem';
import { copyFetchHeaders } from './fetch-headers';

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
  (responseOf(ctx).finishers ??= []).push(finish);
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

/** Whether HTTP forbids a body with this status. */
export const isEmptyStatus = (status: number): boolean => status === 204 || status === 205 || status === 304;

/** Any header but those that change how a body is sent. */
const INDEPENDENT_HEADER = /^(?!content-|transfer-encoding$)./i;

const ignore = (): void => {};

/** Has a streamed body released when the response is over, whether or not it is sent. */
export function trackStream(response: Response, body: unknown): void {
  if (response.streams?.includes(body)) return;
  bindBodyToContext(body);
  // A handler that outlived its deadline may set a body after the response has gone, and its streams were released.
  if (response.raw.writableEnded) process.nextTick(releaseBody, body);
  else (response.streams ??= []).push(body);
  // An `error` event with no listener would end the process.
  if (isStream(body)) body.on('error', ignore);
}

/** Converts the body types that Koa would mistake for JSON. A form also sets its Content-Type. */
function converted(response: Response, body: unknown): unknown {
  if (tagOf(body) === 'URLSearchParams') {
    if (!response.has('Content-Type')) response.set('Content-Type', 'application/x-www-form-urlencoded');
    return (body as URLSearchParams).toString();
  }
  if (tagOf(body) === 'FormData' && !isStream(body)) {
    const encoded = new globalThis.Response(body as FormData);
    // The type names the boundary between the parts, so no type that the app has set can be right.
    response.set('Content-Type', encoded.headers.get('Content-Type') ?? '');
    return encoded.body;
  }
  return bytesOf(body) ?? body;
}

/** Notes what a 304 is about to lose, since Koa removes the type and the length along with the body. */
function noteOmitted(response: Response): void {
  const { type, _body: body } = response;
  if (type)
    response.omitted = { type, length: response.has('Content-Length') ? response.length : undefined, body };
}

/**
 * Makes Koa's response put off the headers that a plain body implies, since `respond` sets them far faster
 * than Koa's setter does. Every way to read a header leads through `res`, and the first read of `res` replays
 * the body through Koa's own setter. Middleware therefore sees the same headers as under stock Koa.
 */
export function deferBodyHeaders(prototype: Koa.BaseResponse): void {
  const stock = Object.getPrototypeOf(prototype) as Koa.BaseResponse;
  type Setter = (this: Response, value: unknown) => void;
  const [stockBody, stockStatus] = ['body', 'status'].map(
    // eslint-disable-next-line @typescript-eslint/unbound-method -- each is called with a response
    (name) => Object.getOwnPropertyDescriptor(stock, name)?.set,
  ) as [Setter, Setter];

  /** Sets a streamed body that isn't a Node stream. Koa knows only some of these, and copies every header of a Response. */
  function setWebBody(response: Response, body: unknown): void {
    const previous = response._body;
    if (isBlob(body) && !response.has('Content-Type')) response.type = body.type;
    // Given an empty web stream, Koa sets the default status and type, and closes the previous body.
    stockBody.call(response, new ReadableStream());
    response._body = body;
    if (previous !== undefined && previous !== null && previous !== body) response.remove('Content-Length');
    if (isBlob(body)) {
      response.length = body.size;
      if (isRead(response.ctx as Context) && !response.has('Accept-Ranges'))
        response.set('Accept-Ranges', 'bytes');
    } else if (isFetchResponse(body) && previous !== body) {
      response.status = body.status;
      copyFetchHeaders(body, response);
    }
  }

  /** Sets the body through Koa. Koa's setter also sets `status`, which must not count as the app's choice. */
  function setStockBody(response: Response, given: unknown): void {
    const { hasChosenStatus, writes } = response;
    const body = converted(response, given);
    const kind = kindOfBody(body);
    // An implied 204 would swallow the new body.
    if (!hasChosenStatus && isEmptyStatus(response.raw.statusCode)) response._explicitStatus = false;
    if (kind === 'none') {
      if (response.raw.statusCode === 304) noteOmitted(response);
      // After a JSON type, Koa would send the text "null".
      response.remove('Content-Type');
    }
    if (kind === 'stream') trackStream(response, body);
    if (kind === 'stream' && !isStream(body)) setWebBody(response, body);
    else stockBody.call(response, body);
    response.hasChosenStatus = hasChosenStatus || isFetchResponse(body);
    response.writes = writes;
  }

  const overrides: ThisType<Response> = {
    get res(): ServerResponse {
      if (!this.isExposed) {
        this.isExposed = true;
        const body = this._body;
        this._body = undefined;
        if (body !== undefined) setStockBody(this, body);
      }
      return this.raw;
    },
    set res(res: ServerResponse) {
      void this.res;
      this.raw = res;
    },
    get body(): unknown {
      const { revive } = this;
      if (revive) {
        this.revive = undefined;
        void this.res;
        setStockBody(this, revive());
      }
      return this._body;
    },
    set body(body: unknown) {
      this.writes++;
      this.revive = undefined;
      if (this.isExposed || this._body !== undefined || !isPlainBody(body)) {
        void this.res;
        setStockBody(this, body);
        callBodyHook(body, this.ctx as Context);
        return;
      }
      this._body = body;
      if (!this._explicitStatus) this.raw.statusCode = 200;
      this._explicitStatus = true;
    },
    get status(): number {
      return this.raw.statusCode;
    },
    set status(status: number) {
      // This is set first because, for a status with no body, Koa's setter calls the body setter above.
      this.hasChosenStatus = true;
      this.writes++;
      if (
        !this.isExposed &&
        Number.isInteger(status) &&
        status >= 200 &&
        status <= 599 &&
        !isEmptyStatus(status)
      ) {
        this._explicitStatus = true;
        this.raw.statusCode = status;
      } else {
        stockStatus.call(this, status);
      }
    },
    get headerSent(): boolean {
      return this.raw.headersSent;
    },
    set(name: string | Record<string, string>, value: string): void {
      const isIndependent = typeof name === 'string' && INDEPENDENT_HEADER.test(name);
      if (isIndependent && !this.isExposed && this._body === undefined && !this.raw.headersSent)
        this.raw.setHeader(name, value);
      else stock.set.call(this, name as string, value);
    },
    redirect(url: string, alternative?: string): void {
      // Koa 2 apps mean the referrer by 'back'.
      if (url === 'back') this.back(alternative || publicPath(this.ctx as Context, '/'));
      else stock.redirect.call(this, url);
    },
  };
  Object.defineProperties(prototype, Object.getOwnPropertyDescriptors(overrides));
}
