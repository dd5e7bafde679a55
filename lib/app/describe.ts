import type { Verb } from '../../decorators/mapping';
import type { Runtime } from '../runtime';

/** A Module, or Routes or a Resource, and what it injects. */
export interface ClassDescription {
  name: string;
  className: string;
  file?: string;
  /** Module names, token labels and package names. */
  dependencies: string[];
}

export interface RouteDescription {
  verb: Verb;
  path: string;
  /** `OrdersResource.get`, or the class alone for a class-level `@mapping`. */
  handler: string;
  /** What runs before the handler, in order. */
  steps: string[];
  /** Set when no handler runs, and this status is the whole answer. */
  status?: number;
}

/** An app, as plain data. */
export interface AppDescription {
  /** In the order they are constructed. */
  modules: ClassDescription[];
  /** Routes classes and Resources. */
  routers: ClassDescription[];
  /** The 501 of a handler that a Resource lacks is not listed. */
  routes: RouteDescription[];
}

/** @internal */
export function describe({ container, http }: Runtime): AppDescription {
  const classes = (areModules: boolean): ClassDescription[] =>
    container.parts
      .filter(({ role }) => (role === 'module') === areModules)
      .map((part) => ({
        name: part.name,
        className: part.label(),
        ...(part.file && { file: part.file }),
        dependencies: [...new Set(part.dependencies)],
      }));
  const routes = http.routes
    .filter(({ isLacking }) => !isLacking)
    .map(({ verb, path, part, member, steps, status }) => ({
      verb,
      path,
      handler: part.label(member),
      steps: [...steps],
      ...(status && { status }),
    }));
  return { modules: classes(true), routers: classes(false), routes };
}
