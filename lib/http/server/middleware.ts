import type { Middleware } from '../../../decorators/before';
import type { Context } from '../../../decorators/context';
import { lastOf } from '../../../decorators/metadata';
import { STATUS } from '../../../decorators/status';
import { followedBy, type Endpoint, type Kernel } from '../../core/kernel';
import { fromGenerator } from './generator-middleware';
import { around, type Handler } from './handler';
import { responseOf } from './response';
import { hasAnswered, settleStatus } from './status';

/** Koa middleware of the app's, and the words that begin a message about it. */
export interface LabelledMiddleware {
  readonly label: string;
  readonly middleware: Middleware;
}

/** koa-bodyparser does nothing once there is a body, and its options would be lost. */
function withOwnParse(parser: Middleware): Middleware {
  return (ctx, next) => {
    if (!ctx.req.readableEnded) delete ctx.request.body;
    return parser(ctx, next);
  };
}

/** Puts the app's middleware around the rest of a route, with the route's instance as its `this`. */
export function withMiddleware(
  { part, member, decorations }: Endpoint,
  list: readonly LabelledMiddleware[],
  next: Handler,
  logs: Kernel['logs'],
): Handler {
  const declared = lastOf(STATUS, decorations);
  const stopped = new WeakSet<Context>();
  const chain = list.reduceRight((inner, { label, middleware }) => {
    const bound = (fromGenerator(middleware, `${label} on ${part.where(member)}`) ?? middleware).bind(
      part.instance,
    );
    return around(middleware.name === 'bodyParser' ? withOwnParse(bound) : bound, inner, (ctx) => {
      stopped.add(ctx);
      if (hasAnswered(ctx)) return;
      logs
        .logger(part.name)
        .warn(
          `${label} on ${part.label(member)} neither answered nor called next(), so the request gets 404.`,
        );
    });
  }, next);
  // Middleware may have answered itself, or changed the answer after `next()`.
  return followedBy(chain, (ctx) => {
    if (!stopped.has(ctx) || responseOf(ctx)._body !== undefined) settleStatus(ctx, declared);
  });
}
