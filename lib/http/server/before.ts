import { BEFORE, type Middleware } from '../../../decorators/before';
import { allOf } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { suggest } from '../../core/errors';
import type { Handler } from './handler';
import { withMiddleware, type LabelledMiddleware } from './middleware';
import type { HttpNeeds } from './needs';
import type { Route } from './route';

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

/** The step that runs a route's `@before` middleware. */
export async function beforeStep(route: Route, next: Handler, needs: HttpNeeds): Promise<Handler> {
  const list: LabelledMiddleware[] = [];
  for (const given of allOf(BEFORE, route.decorations).flat()) {
    const name = typeof given === 'string' ? given : given.name || 'an unnamed function';
    const middleware = typeof given === 'string' ? await lookUp(given, route, needs) : given;
    list.push({ label: `@before(${name})`, middleware });
  }
  return list.length === 0 ? next : withMiddleware(route, list, next, needs.logs);
}
