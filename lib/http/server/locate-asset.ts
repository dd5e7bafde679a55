import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';
import type { HttpNeeds } from './needs';

/**
 * The file or folder that a parameter names. A missing one is only a warning, because git keeps no empty
 * folder and a front end may be built later. The result is then the place where it is expected.
 */
export function locateAsset(
  { parameters, roots, logs }: HttpNeeds,
  name: string,
  probe: (place: string) => string | undefined,
): string | undefined {
  const given = parameters.get<string | undefined>(name);
  if (!given) return undefined;
  try {
    return roots.find(given, `The '${name}'`, probe);
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    logs.root.warn('%s', error.message);
    return path.resolve(roots.folders[0] ?? '', given);
  }
}
