import fs from 'node:fs';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import type Sqlite from 'better-sqlite3';
import { invalid, type Settings } from './settings';

export const IN_MEMORY = ':memory:';

// In WAL mode readers don't hold up a commit. There the driver's default would not sync each one to disk.
const PRAGMAS = { foreign_keys: 'on', journal_mode: 'wal', synchronous: 'full' };

/** The driver's own wait for a lock, in milliseconds. */
const BUSY_TIMEOUT = 5000;

export function isBusy(error: unknown): boolean {
  return String((error as { code?: unknown } | undefined)?.code).startsWith('SQLITE_BUSY');
}

/** SQLite won't wait for the lock that a change of journal needs, which replicas starting together all want. */
function setPragma(db: Sqlite.Database, pragma: string, deadline: number): void {
  for (;;) {
    try {
      return void db.pragma(pragma);
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error;
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1 + Math.random() * 10);
    }
  }
}

/** The database's path as it was given: by `filename`, as text, or in a `sqlite:` or `file:` URL. */
export function filenameOf({ parameter, url, options }: Settings): string {
  const given = options.filename ?? url ?? IN_MEMORY;
  if (typeof given !== 'string') throw invalid(parameter, 'needs its filename to be text');
  if (given.startsWith('file://')) return fileURLToPath(given);
  const name = given.trim().replace(/^(sqlite3?|file):(\/\/)?/, '');
  if (/^[a-z]\w+:\/\//i.test(name))
    throw invalid(parameter, "must name a file, but is another database's URL");
  return name || IN_MEMORY;
}

/** Checks the settings, and returns what opens the database. A relative path starts from `folder`. */
export function opener(Driver: typeof Sqlite, settings: Settings, folder: string): () => Sqlite.Database {
  const { filename: _, pragmas: given, ...options } = settings.options;
  const defaults = options.readonly ? {} : PRAGMAS;
  const pragmas = Object.entries({ ...defaults, ...(given as object) }).map((pair) => pair.join(' = '));
  if (!pragmas.every((pragma) => /^[a-z_]+ = -?\w+$/i.test(pragma)))
    throw invalid(settings.parameter, "needs its pragmas to be like { synchronous: 'normal' }");
  const name = filenameOf(settings);
  const filename = name === IN_MEMORY ? name : path.resolve(folder, name);
  // An absolute path's missing folder is more likely a volume that is not mounted.
  const makesFolder =
    name !== IN_MEMORY && !path.isAbsolute(name) && !options.readonly && !options.fileMustExist;

  return () => {
    let db: Sqlite.Database | undefined;
    try {
      if (makesFolder) fs.mkdirSync(path.dirname(filename), { recursive: true });
      db = new Driver(filename, options);
      const deadline = performance.now() + Number(options.timeout ?? BUSY_TIMEOUT);
      for (const pragma of pragmas) setPragma(db, pragma, deadline);
      return db;
    } catch (cause) {
      db?.close();
      throw new Error(`SQLite could not open ${filename}: ${(cause as Error).message}`, { cause });
    }
  };
}
