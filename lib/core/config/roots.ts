import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';

function entryFolder(): string | undefined {
  const script = require.main?.filename ?? process.argv[1];
  if (!script || !fs.existsSync(script)) return undefined;
  const real = fs.realpathSync(script);
  const folder = fs.statSync(real).isDirectory() ? real : path.dirname(real);
  return folder.split(path.sep).includes('node_modules') ? undefined : folder;
}

/** The folders that an app's relative paths, rc file and npm packages are looked for from, in order. */
export class Roots {
  readonly folders: readonly string[];

  constructor(pinned: string | undefined) {
    const folders = pinned === undefined ? [entryFolder(), process.cwd()] : [path.resolve(pinned)];
    this.folders = [...new Set(folders.filter((folder) => folder !== undefined))];
  }

  /** The first place where `probe` finds the path. `what` begins the error: "The folder of modules". */
  find(given: string, what: string, probe: (place: string) => string | undefined): string {
    const places = [...new Set(this.folders.map((folder) => path.resolve(folder, given)))];
    for (const place of places) {
      const found = probe(place);
      if (found !== undefined) return found;
    }
    throw new UsageError(
      'RAVEL_PATH_NOT_FOUND',
      `${what} '${given}' was not found. Looked for ${places.join(' and ')}. Correct the path, or say where it starts with new Ravel({ root }).`,
    );
  }
}

function statOf(place: string): fs.Stats | undefined {
  try {
    return fs.statSync(place, { throwIfNoEntry: false });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'ENOTDIR') return undefined;
    throw error;
  }
}

export const asFile = (place: string): string | undefined => (statOf(place)?.isFile() ? place : undefined);

export const asFolder = (place: string): string | undefined =>
  statOf(place)?.isDirectory() ? place : undefined;

/** The folder, and each one above it. */
export function* upwardFrom(folder: string): Generator<string> {
  for (let at = folder; ; at = path.dirname(at)) {
    yield at;
    if (at === path.dirname(at)) return;
  }
}

/** The first file with one of the names, looking in each folder in turn and in those above it. */
export function nearest(names: readonly string[], folders: readonly string[]): string | undefined {
  for (const folder of folders.flatMap((start) => [...upwardFrom(start)])) {
    const file = names.map((name) => path.join(folder, name)).find(asFile);
    if (file) return file;
  }
  return undefined;
}
