import type { ServerResponse } from 'node:http';
import type Koa from 'koa';
import type { Context } from '../../decorators/context';
import { isFetchResponse, isPlainBody, isStream } from './body-kinds';

/** Koa's response, with the fields that Koa and Ravel keep on it. */
export interface Response extends Koa.Response {
  has(header: string): boolean;
  _body: unknown;
  _explicitStatus: boolean;
  _explicitNullBody: boolean;
  /** Node's response. Unlike `res`, reading it doesn't end the holding back of headers. */
  raw: ServerResponse;
  /** Whether anything has asked for `res`, and so may have read or written a header. */
  isExposed: boolean;
  /** Whether the app chose the status, as opposed to its following from the body. */
  hasChosenStatus: boolean;
  /** How often the app has set the body or the status. */
  writes: number;
  /** The headers of a ready answer, names and values in turn, while they are held back. */
  heldHeaders: ReadyAnswer['headers'] | undefined;
  /** The Location of a 201, while it is held back. */
  heldLocation: string | undefined;
  /** Gives a ready answer's body as its handler set it, should anything ask. */
  revive: (() => unknown) | undefined;
  /** What is left to do before the response is sent. */
  finishers: ((ctx: Context) => unknown)[] | undefined;
}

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

function setHeaders({ raw }: Response, headers: ReadyAnswer['headers']): void {
  for (let at = 0; at < headers.length; at += 2) raw.setHeader(headers[at] as string, headers[at + 1] ?? '');
}

/** Answers with a finished response. Unless something looks at it, that takes one `writeHead`. */
export function answerWith(ctx: Context, { headers, body, revive }: ReadyAnswer): void {
  const response = responseOf(ctx);
  if (response.isExposed || response._body !== undefined) {
    response.body = body;
    setHeaders(response, headers);
  } else {
    response._body = body;
    response.heldHeaders = headers;
    response.writes++;
  }
  response.revive = revive;
  response._explicitStatus = true;
  response.raw.statusCode = 200;
}

export const isEmptyStatus = (status: number): boolean => status === 204 || status === 205 || status === 304;

const ignore = (): void => {};

/**
 * Makes Koa's response hold back the headers that a plain body implies, so that most responses are
 * sent with one `writeHead` and no `setHeader`. Every way to a header leads through `res`, and the
 * first read of `res` replays the body through Koa's own setter. So no middleware can tell.
 */
export function holdBackHeaders(prototype: Koa.BaseResponse): void {
  const stock = Object.getPrototypeOf(prototype) as Koa.BaseResponse;
  type Setter = (this: Response, value: unknown) => void;
  const [stockBody, stockStatus] = ['body', 'status'].map(
    // eslint-disable-next-line @typescript-eslint/unbound-method -- each is called with a response
    (name) => Object.getOwnPropertyDescriptor(stock, name)?.set,
  ) as [Setter, Setter];

  /** Koa's setter goes through `status`, which must not count as the app's choice. */
  function setStockBody(response: Response, body: unknown): void {
    const { hasChosenStatus, writes } = response;
    // An implied 204 would swallow the body, and Koa would send the text "null" after a JSON type.
    if (!hasChosenStatus && isEmptyStatus(response.raw.statusCode)) response._explicitStatus = false;
    if (body === null || body === undefined) response.remove('Content-Type');
    // Unheard, an error before the stream is piped would end the process.
    if (isStream(body)) body.on('error', ignore);
    stockBody.call(response, body);
    response.hasChosenStatus = hasChosenStatus || isFetchResponse(body);
    response.writes = writes;
  }

  const overrides: ThisType<Response> = {
    get res(): ServerResponse {
      if (!this.isExposed) {
        this.isExposed = true;
        const body = this._body;
        this._body = undefined;
        if (this.heldHeaders) setHeaders(this, this.heldHeaders);
        if (body !== undefined) setStockBody(this, body);
        if (this.heldLocation) this.raw.setHeader('Location', this.heldLocation);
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
      // First, since for an empty status Koa goes on to read and to clear the body.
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
    redirect(url: string, alternative?: string): void {
      // Koa 2 apps mean the referrer by 'back'.
      if (url === 'back') this.back(alternative);
      else stock.redirect.call(this, url);
    },
  };
  Object.defineProperties(prototype, Object.getOwnPropertyDescriptors(overrides));
}
