import { UsageError } from '../../decorators/usage-error';
import type { Runtime } from '../runtime';

/** A registered symbol, so that a provider from a second copy of the package can register itself. */
export const RUNTIME = Symbol.for('ravel.runtime');

/** The inside of an app. `asker` names what was handed the app, for the error. */
export function runtimeOf(app: unknown, asker: string): Runtime {
  const runtime = (app as { [RUNTIME]?: Runtime } | null | undefined)?.[RUNTIME];
  if (!runtime)
    throw new UsageError('RAVEL_BAD_ARGUMENT', `${asker} takes the Ravel app as its first argument.`);
  return runtime;
}
