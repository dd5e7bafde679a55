// What `ravel migrate` does. Each function takes an app that is wired, and need not be started.
import fs from 'node:fs';
import path from 'node:path';
import { sql } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import type { Ravel } from '../../app/ravel';
import type { Builder } from '../../data/sql';
import type { Database } from '../database';
import { Models } from '../models';
import { isCommentedOut, type Change } from '../schema/change';
import { Difference } from '../schema/difference';
import { removeTable } from '../schema/table-changes';
import { EarlierMigrations } from './earlier';
import { filesIn, nextName } from './files';
import { History, type MigrationState } from './history';
import { sourceOf, type Style } from './source';
import { SqliteKeys } from './sqlite-keys';

export interface MigrationOptions extends Style {
  /** Where the files are. It needn't exist. */
  readonly folder: string;
  /** Needed when the app has several. */
  readonly provider?: string | undefined;
  /** Called when a run has to be split into several transactions. */
  readonly warn?: (message: string) => void;
}

export interface MadeMigration {
  /** Undefined when there was nothing new to write. */
  file: string | undefined;
  /** What the migration does, in words. */
  steps: string[];
  /** What it would do if its author uncommented the steps. */
  commented: string[];
  /** The differences that are not in it, mostly because an earlier migration has them commented out. */
  left: string[];
}

const summariesOf = (changes: readonly Change[]): string[] => changes.map(({ summary }) => summary);

async function enforcesKeys(db: Builder): Promise<boolean> {
  const { rows } = await sql<{ foreign_keys: number }>`pragma foreign_keys`.execute(db);
  return Boolean(rows[0]?.foreign_keys);
}

async function withHistory<T>(
  app: Ravel,
  { folder, provider }: MigrationOptions,
  work: (history: History, db: Builder, database: Database) => Promise<T>,
): Promise<T> {
  const database = Models.of(app, 'A migration').databaseOf(provider, 'A migration');
  const { dialect } = database;
  const files = filesIn(folder);
  // On SQLite, migrations run with foreign keys off. sqlite-keys.ts says why.
  const replacesKeys = dialect === 'sqlite' && (await database.changeSchema(enforcesKeys));
  return database.changeSchema(
    (db) =>
      work(new History(db, dialect, files, replacesKeys ? new SqliteKeys(db) : undefined), db, database),
    replacesKeys ? { foreignKeys: false } : {},
  );
}

/** Every difference between the Models and the database. There are none to tell while a migration is pending. */
function compare(
  app: Ravel,
  options: MigrationOptions,
  earlier: EarlierMigrations,
): Promise<{ pending: string[]; changes: Change[] }> {
  return withHistory(app, options, async (history, db, { provider, dialect, wanted }) => {
    // A database in memory starts empty each time, so the difference is from what the migrations make.
    if (provider.isInMemory) await history.up();
    const pending = (await history.states())
      .filter(({ state }) => state === 'pending')
      .map(({ name }) => name);
    if (pending.length > 0) return { pending, changes: [] };
    const difference = await Difference.of(db, dialect, wanted, earlier);
    // A table that no migration made was never a Model's, so it is left alone.
    const unmodelled = difference.tablesWithoutModels().filter((table) => earlier.madeTable(table));
    return { pending, changes: [...difference.changes(), ...unmodelled.map(removeTable)] };
  });
}

/** Writes a migration from the difference between the Models and the database. */
export async function makeMigration(
  app: Ravel,
  name: string,
  options: MigrationOptions,
): Promise<MadeMigration> {
  const { folder, language = 'ts' } = options;
  const files = filesIn(folder);
  const file = path.join(folder, `${nextName(name, files.keys())}.${language}`);
  const earlier = new EarlierMigrations(files.values());
  const { pending, changes } = await compare(app, options, earlier);
  if (pending.length > 0) {
    throw new UsageError(
      'RAVEL_MIGRATION_PENDING',
      `The database has not had ${pending.join(', ')}, so a new migration would repeat those steps. Run 'ravel migrate up' first.`,
    );
  }
  const fresh = changes.filter((change) => !isCommentedOut(change) || !earlier.hasCommentedOut(change));
  if (fresh.every(({ effect }) => effect === 'optional'))
    return { file: undefined, steps: [], commented: [], left: summariesOf(changes) };

  fs.mkdirSync(folder, { recursive: true });
  fs.writeFileSync(file, sourceOf(fresh, options), { flag: 'wx' });
  return {
    file,
    steps: summariesOf(fresh.filter((change) => !isCommentedOut(change))),
    commented: summariesOf(fresh.filter(isCommentedOut)),
    left: summariesOf(changes.filter((change) => !fresh.includes(change))),
  };
}

/** What would have to change for the database to match the Models, in words. Empty while a migration is pending. */
export async function differencesLeft(app: Ravel, options: MigrationOptions): Promise<string[]> {
  const earlier = new EarlierMigrations(filesIn(options.folder).values());
  return summariesOf((await compare(app, options, earlier)).changes);
}

/** Applies every pending migration, and resolves to their names. */
export async function migrateUp(app: Ravel, options: MigrationOptions): Promise<string[]> {
  const applied: string[] = [];
  try {
    for (;;) {
      const { names, next } = await withHistory(app, options, (history) => history.up(applied));
      applied.push(...names);
      if (next === undefined) return applied;
      options.warn?.(
        `${next} uses an enum value that this run added, so the run was split: the migrations before it are committed, and a later failure won't undo them.`,
      );
    }
  } catch (error) {
    // With no file to apply, an app that has several databases needn't choose one.
    const isAmbiguous = (Object(error) as { reason?: unknown }).reason === 'RAVEL_PROVIDER_AMBIGUOUS';
    if (isAmbiguous && filesIn(options.folder).size === 0) return [];
    throw error;
  }
}

/** Undoes the migration that was applied last, and resolves to its name, if there was one. */
export async function migrateDown(app: Ravel, options: MigrationOptions): Promise<string[]> {
  const { names } = await withHistory(app, options, (history) => history.down());
  return names;
}

/** Each migration of the folder or of the database's records, with its state. */
export async function migrationStatus(app: Ravel, options: MigrationOptions): Promise<MigrationState[]> {
  return withHistory(app, options, (history) => history.states());
}
