import type { Context } from '../../../decorators/context';

/**
 * The key of an optional function on a Routes or Resource instance, which gives (or resolves to) the data that
 * limits what a request may see. Requests with different data never share a cached response, even a `shared` one.
 */
export const CACHE_SCOPE = Symbol('cache scope');

export interface CacheScoped {
  readonly [CACHE_SCOPE]?: ((ctx: Context) => unknown) | undefined;
}
