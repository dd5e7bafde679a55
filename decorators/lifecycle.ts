import { badArgument, decorator, marker, readOptions, type MethodDecorator } from './adapter';
import type { Annotation } from './metadata';
import { MAX_TIMEOUT } from './timeout';

/** A lifecycle decorator, written with or without parentheses. */
export interface HookDecorator extends MethodDecorator {
  (): MethodDecorator;
}

/** @internal */
export type HookName = 'koaconfig' | 'postinit' | 'prelisten' | 'postlisten' | 'preclose' | 'postclose';

/** @internal */
export const hookAnnotation = (name: HookName): Annotation<true> => ({ name, places: ['method'] });

const hook = (name: HookName): HookDecorator => marker(hookAnnotation(name)) as HookDecorator;

/**
 * Calls the method with the Koa app during `init()`. Middleware that it adds runs after the built-in
 * middleware and before the routes.
 *
 * @example
 * ```ts
 * import type Koa from 'koa';
 * import { koaconfig, Module } from 'ravel';
 *
 * class Headers extends Module {
 *   @koaconfig
 *   configure(koa: Koa) {
 *     koa.use(async (ctx, next) => {
 *       ctx.set('X-Frame-Options', 'DENY');
 *       await next();
 *     });
 *   }
 * }
 * ```
 */
export const koaconfig = hook('koaconfig');
/**
 * Calls the method at the end of `init()`, when every Module has been constructed.
 *
 * @example
 * ```ts
 * import { Module, postinit } from 'ravel';
 *
 * class Settings extends Module {
 *   @postinit
 *   report() {
 *     this.log.info('The port is %d', this.params.get('port'));
 *   }
 * }
 * ```
 */
export const postinit = hook('postinit');
/**
 * Calls the method before the port opens. The store and the database providers have started by then.
 *
 * @example
 * ```ts
 * import { Module, prelisten } from 'ravel';
 *
 * class Prices extends Module {
 *   @prelisten
 *   async warmUp() {
 *     await this.kvstore.set('currency', 'EUR');
 *   }
 * }
 * ```
 */
export const prelisten = hook('prelisten');
/**
 * Calls the method after the port opens.
 *
 * @example
 * ```ts
 * import { Module, postlisten } from 'ravel';
 *
 * class Banner extends Module {
 *   @postlisten
 *   announce() {
 *     this.log.info('Listening at', this.app.server.address());
 *   }
 * }
 * ```
 */
export const postlisten = hook('postlisten');
/**
 * Calls the method at the start of `close()`, while requests may still be running.
 *
 * @example
 * ```ts
 * import { Module, preclose } from 'ravel';
 *
 * class Feed extends Module {
 *   @preclose
 *   stop() {
 *     this.log.info('Closing');
 *   }
 * }
 * ```
 */
export const preclose = hook('preclose');
/**
 * Calls the method after the last request has ended, and before the database providers close.
 *
 * @example
 * ```ts
 * import { Module, postclose } from 'ravel';
 *
 * class Statistics extends Module {
 *   @postclose
 *   async save() {
 *     await this.kvstore.set('closed at', Date.now());
 *   }
 * }
 * ```
 */
export const postclose = hook('postclose');

/** @internal */
export const INTERVAL: Annotation<{ ms: number; exclusive: boolean }> = {
  name: 'interval',
  places: ['method'],
};

/**
 * Calls the method at the end of `listen()`, and then every `ms` milliseconds until `close()`. Runs never
 * overlap. With `exclusive`, only one replica runs each tick.
 *
 * @example
 * ```ts
 * import { interval, Module } from 'ravel';
 *
 * class Sweeper extends Module {
 *   @interval(60_000, { exclusive: true })
 *   sweep() {
 *     this.log.info('Sweeping');
 *   }
 * }
 * ```
 */
export function interval(ms: number, options?: { exclusive?: boolean }): MethodDecorator {
  if (typeof ms !== 'number' || !(ms >= 1 && ms <= MAX_TIMEOUT)) {
    throw badArgument(INTERVAL, `needs milliseconds, from 1 to ${MAX_TIMEOUT}: @interval(60_000)`);
  }
  const { exclusive = false } = readOptions(INTERVAL, options, ['exclusive']);
  if (typeof exclusive !== 'boolean') throw badArgument(INTERVAL, 'takes true or false for exclusive');
  return decorator(INTERVAL, { ms, exclusive });
}
