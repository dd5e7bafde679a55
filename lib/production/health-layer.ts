import type { Context } from '../../decorators/context';
import { UsageError } from '../../decorators/usage-error';
import { ApplicationError } from '../errors/ravel-error';
import { isRead, type Handler } from '../http/handler';
import type { Runtime } from '../runtime';
import { Readiness } from './readiness';

function answer(ctx: Context, status: 'ok' | 'down' | 'closing', down?: string[]): void {
  ctx.set('Cache-Control', 'no-store');
  ctx.status = status === 'ok' ? 200 : 503;
  ctx.body = { status, down };
}

/** Answers `<base>/live` and `<base>/ready` ahead of sessions, guards and the app's middleware. */
export function healthLayer(runtime: Runtime, base: string, next: Handler): Handler {
  const { lifecycle, http } = runtime;
  const folder = base.replace(/\/+$/, '').replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const pattern = new RegExp(`^${folder}/(live|ready)/?(?:$|\\?)`, 'i');
  const hidden = http.routes.find(({ path, isLacking }) => !isLacking && pattern.test(path));
  if (hidden) {
    throw new UsageError(
      'RAVEL_DUPLICATE_ROUTE',
      `${hidden.part.where(hidden.member)} maps ${hidden.path}, which 'health path' serves. Change one of them.`,
    );
  }

  const readiness = new Readiness(runtime);
  async function answerReady(ctx: Context): Promise<void> {
    const down = lifecycle.isClosing ? [] : await readiness.whatIsDown();
    if (lifecycle.isClosing) answer(ctx, 'closing');
    else if (down.length > 0) answer(ctx, 'down', down);
    else answer(ctx, 'ok');
  }

  return (ctx) => {
    const endpoint = pattern.exec(ctx.originalUrl)?.[1];
    if (!endpoint) return next(ctx);
    if (!isRead(ctx))
      throw Object.assign(new ApplicationError.NotAllowed(), { headers: { Allow: 'GET, HEAD' } });
    return endpoint.toLowerCase() === 'live' ? answer(ctx, 'ok') : answerReady(ctx);
  };
}
