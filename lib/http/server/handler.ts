import type { Middleware } from '../../../decorators/before';
import type { Context } from '../../../decorators/context';
import type { Handler as InvocationHandler } from '../../core/kernel';

/** Serves a request, or the rest of it. */
export type Handler = InvocationHandler<Context>;

export const isRead = ({ req: { method } }: Context): boolean => method === 'GET' || method === 'HEAD';

/** Whether a request with this method may change something. */
export const isWrite = (method: string | undefined): boolean =>
  method !== 'GET' && method !== 'HEAD' && method !== 'OPTIONS';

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
