import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';
import { Loader } from '../../core/container';
import type { Migration } from './migration';

const MIGRATION_FILE = /^(?!\.)(?!.*\.(?:d|test|spec)\.\w+$)(.+)\.[cm]?[jt]s$/;

/** The files of a folder by migration name, in order. A name has no extension, so compiling changes none. */
export function filesIn(folder: string): Map<string, string> {
  const files = new Map<string, string>();
  for (const entry of fs.existsSync(folder) ? fs.readdirSync(folder).sort() : []) {
    const name = MIGRATION_FILE.exec(entry)?.[1];
    // Of a source and its compiled copy, the copy comes first and needs no loader.
    if (name && !files.has(name)) files.set(name, path.join(folder, entry));
  }
  return files;
}

export async function loadMigration(file: string): Promise<{ up: Migration; down?: Migration }> {
  type Exports = { up?: unknown; down?: unknown; default?: Exports } | undefined;
  const loaded = (await new Loader().load(file)) as Exports;
  const found = loaded?.up ? loaded : loaded?.default;
  if (typeof found?.up === 'function') return found as { up: Migration };
  throw new UsageError(
    'RAVEL_MIGRATION_INVALID',
    `${file} exports no up(db). Add one, or move the file out of the migrations.`,
  );
}

/** A name that sorts after all that are there, even when they were made within the same second. */
export function nextName(label: string, names: Iterable<string>): string {
  const slug = label.replace(/[^\p{L}\p{N}_]+/gu, '-').replace(/^-|-$/g, '');
  if (!slug || slug.length > 100)
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      "A migration's name has 1 to 100 letters or digits, as in add-players.",
    );
  const now = Number(new Date().toISOString().replace(/\D/g, '').slice(0, 14));
  const stamps = Array.from(names, (name) => Number(/^\d{14}(?!\d)/.exec(name)?.[0] ?? 0) + 1);
  return `${Math.max(now, ...stamps)}-${slug}`;
}
