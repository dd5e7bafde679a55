import { badArgument, bareOrCalled, readOptions, type ClassOrMethodDecorator } from './adapter';
import type { Context } from './context';
import type { Annotation } from './metadata';

type Scope = string | number | null | undefined;
type Key = string | number | null | undefined;

/** The options of `@idempotent`. For a socket message, `Ctx` is the `ChannelContext` that its functions take. */
export interface IdempotentOptions<Ctx = Context> {
  /** Answers 400 to a request with no key. By default such a request runs as usual. */
  required?: boolean;
  /** Seconds for which a key and its response are kept: 86400 unless set. */
  expire?: number;
  /** What else keeps keys apart, besides the host, the route and the caller: a tenant, for example. */
  scope?: (ctx: Ctx) => Scope | Promise<Scope>;
  /** Reads the key from elsewhere than the `Idempotency-Key` header. A socket message needs this. */
  key?: (ctx: Ctx) => Key | Promise<Key>;
  /** Says who is calling, in place of the host, the user and the `Authorization` header. */
  caller?: (ctx: Ctx) => string | number | Promise<string | number>;
}

/** @internal One of the options that are functions, whose result has yet to be checked. */
type Reader = ((ctx: unknown) => unknown) | undefined;

/** @internal The options, checked and with their defaults. */
export interface IdempotencyPolicy {
  readonly required: boolean;
  readonly expire: number;
  readonly scope: Reader;
  readonly key: Reader;
  readonly caller: Reader;
}

/** @internal */
export const IDEMPOTENT: Annotation<IdempotencyPolicy> = { name: 'idempotent', places: ['routes', 'route'] };

const HUNDRED_YEARS = 100 * 365 * 24 * 3600;

function readFunction(name: string, value: unknown, example: string): Reader {
  if (value === undefined || typeof value === 'function') return value as Reader;
  throw badArgument(IDEMPOTENT, `takes a function for \`${name}\`: (ctx) => ${example}`);
}

function readPolicy(options?: unknown): IdempotencyPolicy {
  const given = readOptions(IDEMPOTENT, options, ['required', 'expire', 'scope', 'key', 'caller']);
  const { required = false, expire = 86_400 } = given;
  if (typeof required !== 'boolean') throw badArgument(IDEMPOTENT, 'takes `required` as true or false');
  if (typeof expire !== 'number' || !(expire > 0))
    throw badArgument(IDEMPOTENT, 'takes `expire` as a number of seconds above 0');
  return {
    required,
    expire: Math.min(expire, HUNDRED_YEARS),
    scope: readFunction('scope', given.scope, "ctx.get('x-tenant')"),
    key: readFunction('key', given.key, "ctx.get('x-delivery-id')"),
    caller: readFunction('caller', given.caller, 'ctx.state.user.id'),
  };
}

/**
 * Makes a write safe to retry. A request that repeats an `Idempotency-Key` gets the first response again, and the
 * handler doesn't run. The key is stored by the handler's own commit, so this implies `@transaction`. On a class it
 * covers every verb but GET, HEAD and OPTIONS, and a method's options replace the class's.
 *
 * @example
 * ```ts
 * import { idempotent, Resource, type Context } from 'ravel';
 *
 * declare function charge(order: unknown): Promise<{ id: number }>;
 *
 * class Payments extends Resource {
 *   @idempotent({ required: true })
 *   post(ctx: Context) {
 *     return charge(ctx.request.body);
 *   }
 * }
 * ```
 */
export const idempotent = bareOrCalled(IDEMPOTENT, readPolicy) as ClassOrMethodDecorator &
  ((options?: IdempotentOptions) => ClassOrMethodDecorator) &
  (<Ctx>(options: IdempotentOptions<Ctx>) => ClassOrMethodDecorator);
