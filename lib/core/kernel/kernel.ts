import { UsageError } from '../../../decorators/usage-error';
import { Parameters, Roots } from '../config';
import { Container } from '../container';
import { Logs } from '../logging';
import { Work } from '../unit-of-work';
import type { App } from './app';
import { AwaitedEmitter } from './app-events';
import { Diagnostics } from './diagnostics';
import { Features } from './features';
import { Invocations } from './invocation';
import { AppStatus } from './status';

/** What every app has, whichever features it uses. A feature picks the members that it needs. */
export interface Kernel {
  readonly app: App;
  /** The folders that relative paths start from. */
  readonly roots: Roots;
  readonly parameters: Parameters;
  readonly logs: Logs;
  /** Emits the app's public events, such as `post init`. */
  readonly emitter: AwaitedEmitter;
  readonly container: Container;
  readonly features: Features;
  readonly status: AppStatus;
  /** The current unit of work. */
  readonly work: Work;
  readonly invocations: Invocations;
  readonly diagnostics: Diagnostics;
}

export function createKernel(app: App, root: string | undefined): Kernel {
  const roots = new Roots(root);
  const parameters: Parameters = new Parameters(roots, (name) =>
    logs.root.warn(`'${name}' was changed after init() had used it. Set it earlier, before init().`),
  );
  const work = new Work();
  const logs = new Logs(parameters, work);
  const container = new Container(roots);
  return {
    app,
    roots,
    parameters,
    logs,
    container,
    emitter: new AwaitedEmitter(),
    features: new Features(app, parameters, container.bindings),
    status: new AppStatus(),
    work,
    invocations: new Invocations(work),
    diagnostics: new Diagnostics(),
  };
}

/**
 * The key under which an app keeps its kernel and its built-in features. The symbol is registered, and keeps
 * the name of the first release, so that a provider from another copy of the package can register itself.
 */
export const INTERNALS = Symbol.for('ravel.runtime');

/** The parts of an app that a provider's base class needs. `caller` begins the error for anything but an app. */
export function needsOf<Needs>(app: unknown, caller: string): Needs {
  const needs = (app as { [INTERNALS]?: Needs } | null | undefined)?.[INTERNALS];
  if (!needs)
    throw new UsageError('RAVEL_BAD_ARGUMENT', `${caller} takes the Ravel app as its first argument.`);
  return needs;
}
