// A proxy may serve the app below a prefix, and strip that prefix from each request. Routes never see the
// prefix, but every URL that the app hands to a client needs it.
import type Koa from 'koa';
import type { Context } from '../../../decorators/context';
import type { ParameterType } from '../../core/config';

const BASE_PATH = Symbol('base path');

/** A prefix with a slash at its start and none at its end, or `''` for none. */
export const basePath: ParameterType<string> = {
  expected: "a path such as '/api', with no host or query, and with other characters than ASCII %-escaped",
  convert(value) {
    if (typeof value !== 'string' || !/^(?:\/(?:[\w.~:@!$&()*+=-]|%[\da-f]{2})+)*\/?$/i.test(value))
      return undefined;
    return value.replace(/\/$/, '');
  },
};

/** Puts the base before a URL that starts with one slash. Any other URL names its own host, or is relative. */
export const prefixed = (base: string, url: string): string =>
  base && /^\/(?![/\\])/.test(url) ? base + url : url;

/** Gives every `ctx` of the Koa app its base path. */
export function setBasePath(koa: Koa, base: string): void {
  Object.assign(koa.context, { [BASE_PATH]: base });
}

/** One of the app's own paths, such as `/orders/7?full=1`, as the client of this request has to write it. */
export const publicPath = (ctx: Context, path: string): string =>
  prefixed((ctx as { [BASE_PATH]?: string })[BASE_PATH] ?? '', path);
