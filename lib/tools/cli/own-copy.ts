import { createRequire } from 'node:module';
import path from 'node:path';
import type { AppPlace } from './locate';

/** A folder of `lib/models` from the app's own copy of Ravel, since only that copy knows the app's Models. */
export function modelsFolderOf({ file }: AppPlace, folder: 'migrations' | 'generate'): unknown {
  let models: string;
  try {
    models = createRequire(file).resolve('ravel/models');
  } catch {
    models = require.resolve('../../models/index');
  }
  return require(path.join(models, '..', folder, 'index.js'));
}
