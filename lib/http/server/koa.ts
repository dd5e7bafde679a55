import type { IncomingMessage, ServerResponse } from 'node:http';
import Koa from 'koa';
import type { Middleware } from '../../../decorators/before';
import type { Context } from '../../../decorators/context';
import { canonicalAddress } from './client-address';
import { fromGenerator } from './generator-middleware';
import { parseQuery } from './query';
import { deferBodyHeaders } from './koa-response';
import { isPlainResponse } from './protocols';

type Fields = Record<string, unknown>;
type Linked = { response: Koa.Response; request: Koa.Request; ctx: Fields };

/** A constructor for objects that inherit from one of Koa's prototypes. */
function constructorFor<Args extends unknown[]>(
  prototype: object,
  construct: (this: Fields, ...args: Args) => void,
): new (...args: Args) => Fields {
  construct.prototype = prototype;
  return construct as unknown as new (...args: Args) => Fields;
}

function override(prototype: object, members: ThisType<Linked & { querystring: string } & Fields>): void {
  Object.defineProperties(prototype, Object.getOwnPropertyDescriptors(members));
}

/**
 * Real Koa, made faster: `ctx`, `request` and `response` each have one fixed shape, where Koa adds
 * properties one by one, and the response defers its body's headers (see koa-response.ts).
 */
export function createKoa(): Koa & { contextFor(req: IncomingMessage, res: ServerResponse): Context } {
  const koa = new Koa();
  deferBodyHeaders(koa.response);
  const sharedRes: ThisType<Linked> = {
    get res(): ServerResponse {
      return this.response.res;
    },
    // As in Koa, assigning `res` changes only the object assigned to. koa-passport relies on that when
    // it gives a copy of the request a mock response.
    set res(value: ServerResponse) {
      Object.defineProperty(this, 'res', { value, writable: true, enumerable: true, configurable: true });
    },
  };
  override(koa.request, sharedRes);
  override(koa.context, sharedRes);

  // Koa's own delegates share one function for every name, which V8 can't optimise.
  override(koa.context, {
    get body(): unknown {
      return this.response.body;
    },
    set body(body: unknown) {
      this.response.body = body;
    },
    get status(): number {
      return this.response.status;
    },
    set status(status: number) {
      this.response.status = status;
    },
    get query(): unknown {
      return this.request.query;
    },
    set query(query: Koa.Request['query']) {
      this.request.query = query;
    },
  });
  override(koa.request, {
    get query(): unknown {
      const text = this.querystring;
      if (this.parsedFrom !== text) {
        this.parsedQuery = parseQuery(text);
        this.parsedFrom = text;
      }
      return this.parsedQuery;
    },
    set query(query: unknown) {
      Reflect.set(Object.getPrototypeOf(koa.request) as object, 'query', query, this);
    },
    // Koa takes `ip` from this list.
    get ips(): string[] {
      const written = Reflect.get(Object.getPrototypeOf(koa.request) as object, 'ips', this) as string[];
      return written.map(canonicalAddress);
    },
    get params(): unknown {
      return this.ctx.params;
    },
    set params(params: unknown) {
      this.ctx.params = params;
    },
  });

  const Request = constructorFor(koa.request, function (ctx: Fields, req: IncomingMessage) {
    this.app = koa;
    this.req = req;
    this.ctx = ctx;
    this.response = undefined;
    this.originalUrl = req.url;
  });
  const Response = constructorFor(
    koa.response,
    function (ctx: Fields, req: IncomingMessage, res: ServerResponse, request: Fields) {
      this.app = koa;
      this.req = req;
      this.ctx = ctx;
      this.request = request;
      this.raw = res;
      this._body = undefined;
      this._explicitStatus = false;
      this.isExposed = !isPlainResponse(res);
      this.hasChosenStatus = false;
      this.writes = 0;
      this.revive = undefined;
      this.finishers = undefined;
      this.streams = undefined;
      this.omitted = undefined;
      this.problem = undefined;
      this.bufferedBytes = 0;
    },
  );
  const KoaContext = constructorFor(koa.context, function (req: IncomingMessage, res: ServerResponse) {
    const request = new Request(this, req);
    this.request = request;
    this.response = new Response(this, req, res, request);
    request.response = this.response;
    this.app = koa;
    this.req = req;
    this.originalUrl = req.url;
    this.state = {};
    this.params = undefined;
    this._matchedRoute = undefined;
  });
  const contextFor = (req: IncomingMessage, res: ServerResponse): Context =>
    new KoaContext(req, res) as unknown as Context;
  const stockUse = koa.use.bind(koa);
  const use = (middleware: Middleware): Koa =>
    stockUse((fromGenerator(middleware, 'koa.use()') ?? middleware) as Koa.Middleware);
  return Object.assign(koa, { contextFor, createContext: contextFor, use });
}
