import fs from 'node:fs';
import path from 'node:path';
import type Sqlite from 'better-sqlite3';
import type { SqliteOptions } from './sqlite-options';

/** The driver's own wait for a lock, in milliseconds. */
const BUSY_TIMEOUT = 5000;

export function isBusy(error: unknown): boolean {
  return String((error as { code?: unknown } | undefined)?.code).startsWith('SQLITE_BUSY');
}

/**
 * Sets a pragma, trying again while the file is locked. SQLite itself won't wait for the lock that a change
 * of journal mode needs, and replicas that start together all want that lock.
 */
function setPragma(db: Sqlite.Database, pragma: string, deadline: number): void {
  for (;;) {
    try {
      db.pragma(pragma);
      return;
    } catch (error) {
      if (!isBusy(error) || performance.now() > deadline) throw error;
      // This sleeps without yielding, since opening a file is synchronous.
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1 + Math.random() * 10);
    }
  }
}

/** Opens one connection, and sets its pragmas. */
export function openDatabase(Driver: typeof Sqlite, settings: SqliteOptions): Sqlite.Database {
  const { filename, makesFolder, options, pragmas } = settings;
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
}

/** The names of those pragmas that SQLite doesn't have, and so ignores without a word. */
export function unknownPragmas(db: Sqlite.Database, pragmas: readonly string[]): string[] {
  const known = (db.pragma('pragma_list') as { name: string }[]).map(({ name }) => name);
  const names = pragmas.map((pragma) => pragma.slice(0, pragma.indexOf(' ')));
  return known.length > 0 ? names.filter((name) => !known.includes(name.toLowerCase())) : [];
}
