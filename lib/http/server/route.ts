import type { Verb } from '../../../decorators/mapping';
import { MAPPING } from '../../../decorators/mapping';
import { usesOf } from '../../../decorators/metadata';
import { UsageError } from '../../../decorators/usage-error';
import { BASE_PATH, RESOURCE_HANDLERS, type Part } from '../../core/container';
import type { Endpoint } from '../../core/kernel';
import { joinPaths } from './path-syntax';
import { ROUTE_TRANSPORT } from './transport';

/** One verb and path of Routes or a Resource. The router, `describe()` and OpenAPI all read these. */
export interface Route extends Endpoint {
  readonly verb: Verb;
  /** The whole path, in the syntax it was written in. */
  readonly path: string;
  /** Set when no handler runs, and this status is the whole answer. */
  readonly status?: number;
  /** Whether it is the 501 of a handler that a Resource lacks, and so is served only if no other route matches. */
  readonly isLacking?: boolean;
}

/** The routes of constructed Routes or a Resource. */
export function routesOf(part: Part): Route[] {
  const base = part.instance?.[BASE_PATH];
  if (typeof base !== 'string') {
    throw new UsageError(
      'RAVEL_NO_BASE_PATH',
      `${part.where()} has no base path. Call super('/path') in its constructor. If it is only a base class, move it out of the scanned folder.`,
    );
  }
  const routes = new Map<string, Route>();
  const shared = part.on(undefined);
  const add = (verb: Verb, below: string, member: Route['member'], rest?: Partial<Route>): void => {
    const path = joinPaths(part.prefix, base, below);
    const decorations = rest?.status ? [] : [...shared, ...part.on(member)];
    // An override that repeats its parent's @mapping is still one route.
    routes.set(`${verb} ${path} ${String(member)}`, {
      transport: ROUTE_TRANSPORT,
      name: `${verb} ${path}`,
      verb,
      path,
      part,
      member,
      decorations,
      steps: [],
      ...rest,
    });
  };

  if (part.role === 'resource') {
    for (const [member, [verb, below]] of Object.entries(RESOURCE_HANDLERS)) {
      const isThere = typeof part.instance?.[member] === 'function';
      add(verb, below, member, isThere ? undefined : { status: 501, isLacking: true });
    }
  }
  for (const { on, member, value } of usesOf(MAPPING, part.decorations)) {
    if (on === 'class') add(value.verb, value.path, undefined, { status: value.status ?? 501 });
    else if (value.status !== undefined) {
      throw new UsageError(
        'RAVEL_DECORATOR_MISPLACED',
        `@mapping on ${part.where(member)} has a status, which only a class's may. Set ctx.status in the handler.`,
      );
    } else if (on === 'method') add(value.verb, value.path, member);
  }
  return [...routes.values()];
}
