import type { Middleware } from '../../decorators/before';
import type { Context } from '../../decorators/context';

/**
 * Serves a request, or the rest of it. One with nothing to wait for returns no promise, and so costs
 * none. It may therefore throw as well as reject.
 */
export type Handler = (ctx: Context) => void | Promise<unknown>;

export const isRead = ({ req: { method } }: Context): boolean => method === 'GET' || method === 'HEAD';

/** Puts Koa middleware around a handler. `onStop` hears of a request that it didn't pass on. */
export function around(middleware: Middleware, inner: Handler, onStop?: (ctx: Context) => void): Handler {
  return async (ctx) => {
    let isPassedOn = false;
    await middleware(ctx, async () => {
      if (isPassedOn) throw new Error('next() called multiple times');
      isPassedOn = true;
      await inner(ctx);
    });
    if (!isPassedOn) onStop?.(ctx);
  };
}

/** Runs `after` once the handler has succeeded, with no promise unless the handler made one. */
export function followedBy(first: Handler, after: Handler): Handler {
  return (ctx) => {
    const pending = first(ctx);
    return pending ? pending.then(() => after(ctx)) : after(ctx);
  };
}
