import { badArgument, bareOrCalled, readOptions, type ClassOrMethodDecorator } from './adapter';
import type { Context } from './context';
import type { Annotation } from './metadata';

type Scope = string | number | null | undefined;

/** The options of `@idempotent`. */
export interface IdempotentOptions {
  /** Answers 400 to a request with no `Idempotency-Key`. By default such a request runs as usual. */
  required?: boolean;
  /** Seconds for which a key and its response are kept: 86400 unless set. */
  expire?: number;
  /** What else keeps keys apart, besides the host, the route and the caller: a tenant, for example. */
  scope?: (ctx: Context) => Scope | Promise<Scope>;
}

/** @internal The options, checked and with their defaults. */
export interface IdempotencyPolicy {
  readonly required: boolean;
  readonly expire: number;
  readonly scope: IdempotentOptions['scope'] | undefined;
}

/** @internal */
export const IDEMPOTENT: Annotation<IdempotencyPolicy> = { name: 'idempotent', places: ['routes', 'route'] };

const HUNDRED_YEARS = 100 * 365 * 24 * 3600;

function readPolicy(options?: unknown): IdempotencyPolicy {
  const given = readOptions(IDEMPOTENT, options, ['required', 'expire', 'scope']);
  const { required = false, expire = 86_400, scope } = given;
  if (typeof required !== 'boolean') throw badArgument(IDEMPOTENT, 'takes `required` as true or false');
  if (typeof expire !== 'number' || !(expire > 0))
    throw badArgument(IDEMPOTENT, 'takes `expire` as a number of seconds above 0');
  if (scope !== undefined && typeof scope !== 'function')
    throw badArgument(IDEMPOTENT, "takes a function for `scope`: (ctx) => ctx.get('x-tenant')");
  return { required, expire: Math.min(expire, HUNDRED_YEARS), scope: scope as IdempotencyPolicy['scope'] };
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
  ((options?: IdempotentOptions) => ClassOrMethodDecorator);
