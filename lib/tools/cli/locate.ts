import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';
import { asFile, asFolder, upwardFrom } from '../../core/config';

/** Where an app is. */
export interface AppPlace {
  /** The file that exports the app. */
  readonly file: string;
  /** The working directory that `npm start` would give the app. */
  readonly project: string;
}

export const SOURCE_EXTENSIONS = ['.ts', '.mts', '.cts', '.js', '.mjs', '.cjs'];

/** The source file at a path that lacks its extension. */
export const withExtension = (stem: string): string | undefined =>
  SOURCE_EXTENSIONS.map((extension) => stem + extension).find(asFile);

const isPackage = (folder: string): boolean => asFile(path.join(folder, 'package.json')) !== undefined;

const appIn = (folder: string): string | undefined =>
  withExtension(path.join(folder, 'app')) ?? withExtension(path.join(folder, 'src', 'app'));

/** The app of the working directory, or of a folder above it in the same package. */
export function searchForApp(): AppPlace | undefined {
  for (const folder of upwardFrom(process.cwd())) {
    const isSources = path.basename(folder) === 'src' && !isPackage(folder);
    const file = appIn(folder);
    if (file) return { file, project: isSources ? path.dirname(folder) : folder };
    if (isPackage(folder)) break;
  }
  return undefined;
}

function givenApp(given: string): AppPlace {
  const place = path.resolve(given);
  const file = asFile(place) ?? withExtension(place) ?? appIn(place);
  if (!file) {
    const problem = asFolder(place) ? 'holds no app.ts or app.js, nor does its src folder' : 'does not exist';
    throw new UsageError('RAVEL_APP_NOT_FOUND', `${place} ${problem}. Give the file that exports the app.`);
  }
  const folder = path.dirname(file);
  const project = [...upwardFrom(folder)].find((each) => each === process.cwd() || isPackage(each));
  return { file, project: project ?? (path.basename(folder) === 'src' ? path.dirname(folder) : folder) };
}

/** The app at the given file or folder, or else the one that a search finds. */
export function locateApp(given: string | undefined): AppPlace {
  const place = given === undefined ? searchForApp() : givenApp(given);
  if (place) return place;
  throw new UsageError(
    'RAVEL_APP_NOT_FOUND',
    `There is no app.ts or app.js in ${process.cwd()} or in its src folder. Run this in an app's folder, give the app's file as the last argument, or make an app with: ravel new <dir>`,
  );
}
