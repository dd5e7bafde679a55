// Ravel's changes to Koa's response: more kinds of body, and a cheaper way to set a plain one.
import type { ServerResponse } from 'node:http';
import type Koa from 'koa';
import type { Context } from '../../../decorators/context';
import { publicPath } from './base-path';
import { callBodyHook } from './body-hook';
import { bytesOf, isBlob, isFetchResponse, isPlainBody, isStream, kindOfBody, tagOf } from './body-kinds';
import { copyFetchHeaders } from './fetch-headers';
import { isRead } from './handler';
import { isEmptyStatus, trackStream, type Response } from './response';

/** Any header but those that change how a body is sent. */
const INDEPENDENT_HEADER = /^(?!content-|transfer-encoding$)./i;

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
  // eslint-disable-next-line @typescript-eslint/unbound-method -- each is called with a response
  const setterOf = (name: string): Setter => Object.getOwnPropertyDescriptor(stock, name)?.set as Setter;
  const stockBody = setterOf('body');
  const stockStatus = setterOf('status');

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

  /** Sets the headers that were deferred, and defers none from now on. */
  function expose(response: Response): void {
    if (response.isExposed) return;
    response.isExposed = true;
    const body = response._body;
    response._body = undefined;
    if (body !== undefined) setStockBody(response, body);
  }

  const overrides: ThisType<Response> = {
    get res(): ServerResponse {
      expose(this);
      return this.raw;
    },
    set res(res: ServerResponse) {
      expose(this);
      this.raw = res;
    },
    get body(): unknown {
      const { revive } = this;
      if (revive) {
        this.revive = undefined;
        expose(this);
        setStockBody(this, revive());
      }
      return this._body;
    },
    set body(body: unknown) {
      this.writes++;
      this.revive = undefined;
      if (this.isExposed || this._body !== undefined || !isPlainBody(body)) {
        expose(this);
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
      const allowsBody = Number.isInteger(status) && status >= 200 && status <= 599 && !isEmptyStatus(status);
      if (allowsBody && !this.isExposed) {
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
