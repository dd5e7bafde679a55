import { badArgument, bareOrCalled, readOptions, type ClassOrMethodDecorator } from './adapter';
import { byteSize } from './byte-size';
import type { Context } from './context';
import { isNameOrFunction, type Tag } from './invalidates';
import type { Annotation } from './metadata';

type Vary = string | ((ctx: Context) => string);

/** The options of `@cache`. */
export interface CacheOptions {
  /** Seconds until a stored response expires: 3600 unless set. */
  expire?: number;
  /** The largest body to store, in bytes or such as `'2mb'`: 1 MiB unless set. */
  maxLength?: number | string;
  /** What `@invalidates` and `this.cache.invalidate()` can drop it by. */
  tags?: Tag | readonly Tag[];
  /** What else the response depends on: names of request headers, or a function of the request. */
  vary?: Vary | readonly Vary[];
  /** Gives every caller the same response, whoever is signed in. */
  shared?: boolean;
}

/** @internal The options, checked and with their defaults. */
export interface CachePolicy {
  readonly expire: number;
  readonly maxLength: number;
  readonly tags: readonly Tag[];
  readonly vary: readonly Vary[];
  readonly shared: boolean;
}

/** @internal */
export const CACHE: Annotation<CachePolicy> = { name: 'cache', places: ['routes', 'route'] };

const TEN_YEARS = 10 * 365 * 24 * 3600;

function readPolicy(options?: unknown): CachePolicy {
  const given = readOptions(CACHE, options, ['expire', 'maxLength', 'tags', 'vary', 'shared']);
  const expire = given.expire ?? 3600;
  const shared = given.shared ?? false;
  const maxLength = byteSize(given.maxLength ?? '1mb');
  const tags = [given.tags ?? []].flat();
  const vary = [given.vary ?? []].flat();
  const isVary = (each: unknown): boolean =>
    typeof each === 'string' ? /^[\w!#$%&'+.^`|~-]+$/.test(each) : typeof each === 'function';

  if (typeof expire !== 'number' || !(expire > 0))
    throw badArgument(CACHE, 'takes `expire` as a number of seconds above 0');
  if (maxLength === undefined) throw badArgument(CACHE, "takes `maxLength` in bytes, or such as '2mb'");
  if (!tags.every(isNameOrFunction))
    throw badArgument(CACHE, 'takes `tags` as a list, each text or a function of ctx');
  if (!vary.every(isVary))
    throw badArgument(CACHE, 'takes `vary` as a list of header names, or a function of ctx');
  if (typeof shared !== 'boolean') throw badArgument(CACHE, 'takes `shared` as true or false');
  return {
    expire: Math.min(expire, TEN_YEARS),
    maxLength,
    tags: tags as Tag[],
    vary: vary as Vary[],
    shared,
  };
}

/**
 * Stores a route's 200 responses to GET and HEAD, separately for each caller. A method's options replace its class's.
 *
 * @example
 * ```ts
 * import { cache, Resource } from 'ravel';
 *
 * class Products extends Resource {
 *   @cache({ expire: 60, tags: ['products'], shared: true })
 *   getAll() {
 *     return [{ id: 1, name: 'Lamp' }];
 *   }
 * }
 * ```
 */
export const cache = bareOrCalled(CACHE, readPolicy) as ClassOrMethodDecorator &
  ((options?: CacheOptions) => ClassOrMethodDecorator);
