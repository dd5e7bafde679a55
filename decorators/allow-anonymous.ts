import { marker, type ClassOrMethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** @internal */
export const ALLOW_ANONYMOUS: Annotation<true> = { name: 'allowAnonymous', places: ['routes', 'route'] };

/**
 * Opens a class or a method to anonymous callers, by lifting the `@authenticated` and `@authorize` that it
 * gets from its class, a base class or `app.decorateRoutes()`. A caller who is signed in is still found in
 * `ctx.state.user`. A ModelResource's `owner` is never lifted.
 *
 * @example
 * ```ts
 * import { Resource, allowAnonymous, authenticated, type Context } from 'ravel';
 *
 * @authenticated
 * class Articles extends Resource {
 *   constructor() {
 *     super('/articles');
 *   }
 *
 *   @allowAnonymous
 *   getAll(ctx: Context) {
 *     return { canComment: ctx.isAuthenticated() };
 *   }
 * }
 * ```
 */
export const allowAnonymous = marker(ALLOW_ANONYMOUS) as ClassOrMethodDecorator &
  (() => ClassOrMethodDecorator);
