import { BEFORE, type Middleware } from '../../decorators/before';
import type { Context } from '../../decorators/context';
import { allOf } from '../../decorators/metadata';
import { UsageError } from '../../decorators/usage-error';
import { suggest } from '../errors/suggest';
import type { HttpNeeds } from './needs';
import { followedBy } from '../kernel';
import { fromGenerator } from './generator-middleware';
import { around, type Handler } from './handler';
import { responseOf } from './response';
import type { Route } from './route';
import { hasAnswered, settleStatus } from './status';

/** Whether the route has any `@before`, which moves its transaction outward. */
export const hasBefore = (route: Route): boolean => allOf(BEFORE, route.decorations).length > 0;

function ownFunctions(instance: object): string[] {
  const methods = Object.getOwnPropertyNames(Object.getPrototypeOf(instance));
  return [...Object.keys(instance), ...methods].filter((name) => name !== 'constructor');
}

async function lookUp(name: string, { part, member }: Route, needs: HttpNeeds): Promise<Middleware> {
  const instance = part.instance ?? {};
  const own = instance[name];
  if (typeof own === 'function') return own as Middleware;
  const dependent = `@before on ${part.where(member)} names`;
  const binding = await needs.container.bindings.find(name, part, dependent).catch((error: unknown) => {
    const nearest = suggest(name, ownFunctions(instance));
    if (!nearest || (error as UsageError).reason !== 'RAVEL_DEPENDENCY_MISSING') throw error;
    throw new UsageError(
      'RAVEL_DEPENDENCY_MISSING',
      `${dependent} '${name}', which was not found.${nearest}`,
    );
  });
  const found = binding.value();
  if (typeof found === 'function') return found as Middleware;
  throw new UsageError(
    'RAVEL_NOT_MIDDLEWARE',
    `${dependent} '${name}', which is not a function. Name a method or field of the class, or a Module's @middleware.`,
  );
}

/** koa-bodyparser does nothing once there is a body, and its options would be lost. */
function withOwnParse(parser: Middleware): Middleware {
  return (ctx, next) => {
    if (!ctx.req.readableEnded) delete ctx.request.body;
    return parser(ctx, next);
  };
}

/** The step that runs a route's `@before` middleware. */
export async function beforeStep(route: Route, next: Handler, needs: HttpNeeds): Promise<Handler> {
  const list = allOf(BEFORE, route.decorations).flat();
  if (list.length === 0) return next;
  const { part, member } = route;
  const stopped = new WeakSet<Context>();

  let chain = next;
  for (const given of list.toReversed()) {
    const found = typeof given === 'string' ? await lookUp(given, route, needs) : given;
    const bound = (fromGenerator(found, `@before on ${part.where(member)}`) ?? found).bind(part.instance);
    const name = typeof given === 'string' ? given : given.name || 'an unnamed function';
    chain = around(found.name === 'bodyParser' ? withOwnParse(bound) : bound, chain, (ctx) => {
      stopped.add(ctx);
      if (hasAnswered(ctx)) return;
      needs.logs
        .logger(part.name)
        .warn(
          `@before(${name}) on ${part.label(member)} neither answered nor called next(), so the request gets 404.`,
        );
    });
  }
  // Middleware may have answered itself, or changed the answer on its way out.
  return followedBy(chain, (ctx) => {
    if (!stopped.has(ctx) || responseOf(ctx)._body !== undefined) settleStatus(ctx);
  });
}
