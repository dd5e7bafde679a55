import { badArgument, bareOrCalled, decorator, readOptions, type MethodDecorator } from './adapter';
import type { Annotation } from './metadata';

/** A lifecycle decorator, written with or without parentheses. */
export interface HookDecorator extends MethodDecorator {
  (): MethodDecorator;
}

/** @internal */
export type HookName = 'koaconfig' | 'postinit' | 'prelisten' | 'postlisten' | 'preclose' | 'postclose';

/** @internal */
export const hookAnnotation = (name: HookName): Annotation<true> => ({ name, places: ['method'] });

function hook(name: HookName): HookDecorator {
  const annotation = hookAnnotation(name);
  return bareOrCalled(annotation, (...args): true => {
    if (args.length > 0) throw badArgument(annotation, 'takes no arguments');
    return true;
  }) as HookDecorator;
}

/** Runs in `init()` with the Koa app, after the built-in middleware and before the routes. */
export const koaconfig = hook('koaconfig');
/** Runs at the end of `init()`. */
export const postinit = hook('postinit');
/** Runs before the port opens, with providers started. */
export const prelisten = hook('prelisten');
/** Runs after the port opens. */
export const postlisten = hook('postlisten');
/** Runs at the start of `close()`. */
export const preclose = hook('preclose');
/** Runs after the last request, before providers end. */
export const postclose = hook('postclose');

/** @internal */
export const INTERVAL: Annotation<{ ms: number; exclusive: boolean }> = {
  name: 'interval',
  places: ['method'],
};

// Node fires a longer timer at once.
const LONGEST_TIMER = 2 ** 31 - 1;

/** Runs at the end of `listen()`, then every `ms` until `close()`. `exclusive`: on one replica a tick. */
export function interval(ms: number, options?: { exclusive?: boolean }): MethodDecorator {
  if (typeof ms !== 'number' || !(ms >= 1 && ms <= LONGEST_TIMER)) {
    throw badArgument(INTERVAL, `needs milliseconds, from 1 to ${LONGEST_TIMER}: @interval(60_000)`);
  }
  const { exclusive = false } = readOptions(INTERVAL, options, ['exclusive']);
  if (typeof exclusive !== 'boolean') throw badArgument(INTERVAL, 'takes true or false for exclusive');
  return decorator(INTERVAL, { ms, exclusive });
}
