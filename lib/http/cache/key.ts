import type { CachePolicy } from '../../../decorators/cache';
import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import type { Logger } from '../../core/logging';
import { isolationKey } from '../../core/unit-of-work';
import { digest } from './digest';
import { fingerprint, Opaque } from './fingerprint';
import { kindOf } from './tags';

/** Gives a request's key, or nothing if its caller can't be told from others. */
export type KeyOf = (ctx: Context) => string | undefined;

/** No key without a prefix has two carriage returns in a row, so a client can't forge one through its Host. */
const prefixed = (prefix: string, key: string): string => (prefix ? `${prefix}\r\r${key}` : key);

/** Adds a resource's scope to a key. Gives nothing for a scope that can't be told from others. */
export function withScope(key: string, scope: unknown): string | undefined {
  try {
    return prefixed(digest(fingerprint(scope)), key);
  } catch (error) {
    if (error instanceof Opaque) return undefined;
    throw error;
  }
}

/** The parts of a key are on lines of their own: neither a URL nor a header can hold a line break. */
export function keyMaker({ vary, shared }: CachePolicy, where: string, log: Logger): KeyOf {
  let hasWarned = false;

  const readers = vary.map((each): ((ctx: Context) => unknown) => {
    if (typeof each === 'function') return each;
    const name = each.toLowerCase();
    return ({ req }) => req.headers[name]?.toString();
  });

  function variation(ctx: Context): string {
    const values = readers.map((read) => {
      const value = read(ctx);
      if (Object(value) !== value) return `${typeof value} ${String(value)}`;
      throw new UsageError('RAVEL_BAD_ARGUMENT', `${where} got ${kindOf(value)} from \`vary\`. Return text.`);
    });
    return JSON.stringify(values);
  }

  function caller(ctx: Context): string | undefined {
    const { authorization } = ctx.req.headers;
    try {
      // Reading it throws while the store that holds the session is down.
      const { user } = ctx.state;
      if ((user === undefined || user === null) && authorization === undefined) return '';
      return `\n${digest(`${authorization}\n${fingerprint(user)}`)}`;
    } catch (error) {
      if (!(error instanceof Opaque) || hasWarned) return undefined;
      hasWarned = true;
      log.warn(
        "%s stores nothing for a user who can't be told from others: ctx.state.user holds %s. Make it plain data, or set `shared` and name the caller in `vary`.",
        where,
        error.message,
      );
      return undefined;
    }
  }

  return (ctx) => {
    const who = shared ? '' : caller(ctx);
    if (who === undefined) return undefined;
    const { headers, url } = ctx.req;
    // `ctx.host` is slower, and differs from the header only behind a proxy and on HTTP/2.
    const host =
      (headers['x-forwarded-host'] ?? headers[':authority']) === undefined ? headers.host : ctx.host;
    // Keys for plain HTTP have no scheme, so they are the keys that release 1.0 reads and writes.
    const scheme = ctx.protocol === 'http' ? '' : `${ctx.protocol}\r`;
    const key = prefixed(isolationKey(), `${scheme}${host}\n${ctx.originalUrl}${who}`);
    // Middleware may have rewritten the URL, and the handler may go by either.
    return readers.length === 0 && url === ctx.originalUrl ? key : `${key}\n${variation(ctx)}${url}`;
  };
}
