import fs from 'node:fs';
import path from 'node:path';
import { unescape } from 'node:querystring';
import { fileURLToPath } from 'node:url';
import type Sqlite from 'better-sqlite3';
import { checkOptionNames, driverOptions } from './driver-options';
import { checkScheme, readQuery } from './server-url';
import { invalid, type Settings } from './settings';

export const IN_MEMORY = ':memory:';

const BETTER_SQLITE3 = driverOptions('better-sqlite3', {
  object: 'readonly fileMustExist timeout verbose nativeBinding pragmas',
});

/** Options with which other drivers are told where the data is. */
const LOCATIONS = [
  'host',
  'database',
  'connectionString',
  'uri',
  'socketPath',
  'path',
  'file',
  'fileName',
  'storage',
];

// In WAL mode readers don't hold up a commit. The driver's default for that mode would not sync each commit.
const PRAGMAS = { foreign_keys: 'on', journal_mode: 'wal', synchronous: 'full' };

/** The values of `mode` in SQLite's URIs, as the driver's options. */
const MODES = new Map<string, Sqlite.Options>([
  ['ro', { readonly: true }],
  ['rw', { readonly: false, fileMustExist: true }],
  ['rwc', { readonly: false }],
  ['memory', {}],
]);

const SCHEME = /^(sqlite3?|file):(\/\/)?/i;

export interface SqliteOptions {
  /** An absolute path, or `:memory:`. */
  readonly filename: string;
  /** Whether to make the file's folder if it is missing. */
  readonly makesFolder: boolean;
  readonly options: Sqlite.Options;
  readonly pragmas: readonly string[];
}

/** Reads the parameters of a URI. The driver is built without SQLite's own reading of them. */
function readParameters(text: string, settings: Settings): Sqlite.Options & { isInMemory?: boolean } {
  const { parameter, options } = settings;
  const query = readQuery(text, settings);
  const mode = query.get('mode');
  for (const [name, value] of query) {
    if (name === 'mode' || (name === 'cache' && value === 'private')) continue;
    throw invalid(parameter, `has ${name} in its URL, which better-sqlite3 can't honour. Remove it`);
  }
  if (mode === undefined) return {};
  const implied = MODES.get(mode);
  if (!implied) throw invalid(parameter, 'needs the mode in its URL to be ro, rw, rwc or memory');
  for (const [name, value] of Object.entries(implied)) {
    if ((options[name] ?? value) !== value)
      throw invalid(parameter, `has the option ${name}, which contradicts mode=${mode}. Remove one`);
  }
  return { ...implied, isInMemory: mode === 'memory' };
}

/** Reads a path, or a `sqlite:` or `file:` URI, into the file's name and the options that the URI implies. */
function readLocation(settings: Settings, folder: string): { name: string; implied: Sqlite.Options } {
  const { parameter, warn } = settings;
  const given = settings.url?.trim() ?? '';
  const literal = given.replace(SCHEME, '');
  if (/^[a-z][\w+]+:\/\//i.test(literal)) {
    checkScheme(settings, 'SQLiteProvider');
    throw invalid(parameter, "must name a file, but is another database's URL");
  }
  const isUri = literal !== given;
  // A plain path is taken as it is, unless it ends in what can only be meant as a query.
  if (!(isUri ? /[?#%]/ : /\?\w+=/).test(literal) && !/^file:\/\//i.test(given))
    return { name: literal || IN_MEMORY, implied: {} };

  const isFileUrl = /^file:\/\//i.test(given);
  if (!isFileUrl && fs.existsSync(path.resolve(folder, literal))) {
    // Data may have been stored under the URI's own text, and opening another file would hide that data.
    warn(
      `opens the file that is named "${literal}", since it exists. Rename the file to have this read as a URL`,
    );
    return { name: literal, implied: {} };
  }
  if (isUri && literal.includes('#'))
    throw invalid(parameter, 'has a # in its URL, which would cut off what follows. Write it as %23');
  const [written = '', ...query] = literal.split('?');
  const { isInMemory, ...implied } = readParameters(query.join('?'), settings);
  if (isInMemory || !written) return { name: IN_MEMORY, implied };
  if (!isFileUrl) return { name: isUri ? unescape(written) : written, implied };
  try {
    return { name: fileURLToPath(`file://${written}`), implied };
  } catch {
    throw invalid(
      parameter,
      'needs a file: URL such as file:///var/data/shop.db, or file:shop.db for a relative path',
    );
  }
}

/** Checks the settings. A relative path starts from `folder`. */
export function sqliteOptions(settings: Settings, folder: string): SqliteOptions {
  checkOptionNames(BETTER_SQLITE3, LOCATIONS, settings.url !== undefined, settings);
  const { name, implied } = readLocation(settings, folder);
  const { pragmas: given, ...rest } = settings.options;
  const options: Sqlite.Options = { ...rest, ...implied };
  const defaults = options.readonly ? {} : PRAGMAS;
  const pragmas = Object.entries({ ...defaults, ...(given as object) }).map((pair) => pair.join(' = '));
  if (!pragmas.every((pragma) => /^[a-z_]+ = -?\w+$/i.test(pragma)))
    throw invalid(settings.parameter, "needs its pragmas to be like { synchronous: 'normal' }");
  if (name === IN_MEMORY) return { filename: name, makesFolder: false, options, pragmas };
  // When the folder of an absolute path is missing, a volume is more likely not mounted.
  const makesFolder = !path.isAbsolute(name) && !options.readonly && !options.fileMustExist;
  return { filename: path.resolve(folder, name), makesFolder, options, pragmas };
}
