import type { Verb } from '../../../decorators/mapping';
import type { Part } from '../container';

/** A Module, or Routes or a Resource, and what it injects. */
export interface ClassDescription {
  name: string;
  className: string;
  file?: string;
  /** Module names, token labels and package names. */
  dependencies: string[];
}

/** One verb and path, and what serves it. */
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

/** One `@job` method. */
export interface JobDescription {
  /** The name that its jobs are stored under. */
  name: string;
  queue: string;
  handler: string;
  steps: string[];
  /** The events that add it. */
  on?: string[];
  cron?: string;
}

/** A Channel, and the messages that it takes. */
export interface ChannelDescription {
  path: string;
  className: string;
  /** What runs when a client connects, in order. */
  steps: string[];
  messages: { name: string; handler: string; steps: string[] }[];
}

/** An app, as plain data. */
export interface AppDescription {
  /** In the order they are constructed. */
  modules: ClassDescription[];
  /** Routes classes and Resources. */
  routers: ClassDescription[];
  /** The 501 of a handler that a Resource lacks is not listed. */
  routes: RouteDescription[];
  /** There in an app that has jobs. */
  jobs?: JobDescription[];
  /** There in an app that has channels. */
  channels?: ChannelDescription[];
  /** There in an app that has `@websocket` methods. */
  websockets?: Omit<RouteDescription, 'verb' | 'status'>[];
}

/** @internal */
export function describeClasses(parts: readonly Part[]): Pick<AppDescription, 'modules' | 'routers'> {
  const classes = (areModules: boolean): ClassDescription[] =>
    parts
      .filter(({ role }) => (role === 'module') === areModules)
      .map((part) => ({
        name: part.name,
        className: part.label(),
        ...(part.file && { file: part.file }),
        dependencies: [...new Set(part.dependencies)],
      }));
  return { modules: classes(true), routers: classes(false) };
}
