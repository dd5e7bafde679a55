import type { Context } from '../../../decorators/context';
import { UsageError } from '../../../decorators/usage-error';
import { ApplicationError } from '../../core/errors';
import { isRead, type Handler, type Http } from '../../http/server';
import type { Kernel } from '../../core/kernel';
import { Readiness } from './readiness';

export type HealthNeeds = Pick<Kernel, 'logs' | 'features' | 'status'> & {
  readonly http: Pick<Http, 'routes'>;
};

function answer(ctx: Context, status: 'ok' | 'down' | 'closing', down?: string[]): void {
  ctx.set('Cache-Control', 'no-store');
  ctx.status = status === 'ok' ? 200 : 503;
  ctx.body = { status, down };
}

/** Answers `<base>/live` and `<base>/ready` ahead of sessions, guards and the app's middleware. */
export function healthLayer(needs: HealthNeeds, base: string, next: Handler): Handler {
  const { status, http } = needs;
  const folder = base.replace(/\/+$/, '').replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  const pattern = new RegExp(`^${folder}/(live|ready)/?(?:$|\\?)`, 'i');
  const hidden = http.routes.find(({ path, isLacking }) => !isLacking && pattern.test(path));
  if (hidden) {
    throw new UsageError(
      'RAVEL_DUPLICATE_ROUTE',
      `${hidden.part.where(hidden.member)} maps ${hidden.path}, which 'health path' serves. Change one of them.`,
    );
  }

  const readiness = new Readiness(needs);
  async function answerReady(ctx: Context): Promise<void> {
    const down = status.isClosing ? [] : await readiness.whatIsDown();
    if (status.isClosing) answer(ctx, 'closing');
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
