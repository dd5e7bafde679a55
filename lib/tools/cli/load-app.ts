import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';
import { internalsOf } from '../../app/built-ins';
import { nearest } from '../../core/config';
import { Loader } from '../../core/container';
import { Faults } from '../../core/errors';
import { INTERNALS } from '../../core/kernel';
import type { Ravel } from '../../app/ravel';
import type { AppPlace } from './locate';
import { reserveOutput } from './terminal';

const isApp = (value: unknown): value is Ravel => INTERNALS in Object(value);

/** What tsx needs to find the app's tsconfig.json, which decides the decorator convention. */
export function tsxEnvironment(file: string): Record<string, string> {
  const tsconfig = process.env.TSX_TSCONFIG_PATH ?? nearest(['tsconfig.json'], [path.dirname(file)]);
  return tsconfig ? { TSX_TSCONFIG_PATH: tsconfig } : {};
}

/** Runs a file as if it were beside the entry script, and gives the app that it exports, if any. */
export async function importApp(file: string): Promise<Ravel | undefined> {
  // An app with no `root` starts its paths from the entry script's folder, whichever copy of Ravel it uses.
  if (require.main) require.main.filename = file;
  const exported = await new Loader().load(file);
  if (isApp(exported)) return exported;
  const { default: main, app, ...others } = Object(exported) as Record<string, unknown>;
  return [await main, await app, ...Object.values(others)].find(isApp);
}

/** The app, configured but not yet initialised. This also changes the working directory to the app's project. */
export async function loadApp({ file, project }: AppPlace): Promise<Ravel> {
  process.chdir(project);
  Object.assign(process.env, tsxEnvironment(file));
  (require('tsx/cjs/api') as typeof import('tsx/cjs/api')).register();
  // tsx is imported, because its CommonJS build looks for its hooks in the wrong folder.
  (await import('tsx/esm/api')).register();

  const app = await importApp(file);
  if (!app) {
    throw new UsageError(
      'RAVEL_APP_NOT_EXPORTED',
      `${file} exports no Ravel app. End it with "export default app" or "module.exports = app", and start the app in another file, such as main${path.extname(file)}.`,
    );
  }
  if (internalsOf(app, 'The command line').lifecycle.hasBegun) {
    throw new UsageError(
      'RAVEL_APP_STARTED',
      `${file} starts the app as it loads. Let it only export the app, and move init(), listen() or start() to main${path.extname(file)}.`,
    );
  }
  return app;
}

/**
 * The app, wired with no hook run and nothing opened. It rejects with every fault in the wiring, and
 * with `strict` also with those of parameters that only `listen()` needs.
 */
export async function wiredApp(place: AppPlace, strict = false): Promise<Ravel> {
  reserveOutput();
  const app = await loadApp(place);
  const { wiring, parameters } = await internalsOf(app, 'The command line').lifecycle.dryRun();
  const faults = new Faults();
  for (const fault of strict ? [...wiring, ...parameters] : wiring) faults.add(fault);
  faults.throwIfAny();
  return app;
}
