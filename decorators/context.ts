import type Koa from 'koa';
import type { AuthContext, User } from './authenticated';
import type { Session } from './session';
import type { Connections } from './transaction';
import type { InputOf } from './validate';

/** `ctx.state`. Add to it with `declare module 'ravel' { interface State { ... } }`. */
export interface State {
  user?: User;
  [key: string]: unknown;
}

/** Chooses the status of a successful response. With 206, the rest make its `Content-Range`. */
export interface RespondOptions {
  okCode?: number;
  start?: number;
  end?: number;
  count?: number;
}

/** Koa's `ctx`, with what Ravel adds. `Schemas`, those given to `@validate`, type `ctx.input`. */
export interface Context<Schemas = unknown> extends Koa.ExtendableContext, AuthContext {
  state: State;
  body: unknown;
  request: Koa.Request & {
    /** The parsed JSON, form or text body. */
    body?: unknown;
    /** The body's text as it was sent, once decompressed. */
    rawBody?: string;
  };
  /** The path's parameters, decoded. */
  params: Record<string, string>;
  /** What `@validate` parsed. */
  input: InputOf<Schemas>;
  /** The connections that `@transaction` opened, by provider name. */
  transaction: Connections;
  /** Aborts when the client hangs up, or at the deadline. Pass it to `fetch` and other slow calls. */
  signal: AbortSignal;
  /** The caller's session. Set it to `null` to end it. */
  get session(): Session;
  set session(value: Record<string, unknown> | null);
  respondOptions?: RespondOptions | undefined;
  /** Sets the body to a view from `koa view directory`, rendered with `ctx.state` and the data. */
  render(name: string, data?: object): Promise<void>;
}

// @types/koa names a type that content-disposition 2 no longer has. Where that version is hoisted, as
// it is beside Express, an app that imports Ravel would otherwise fail to compile.
declare module 'content-disposition' {
  // eslint-disable-next-line @typescript-eslint/no-empty-object-type
  interface Options {}
}
