// What `ravel migrate` does. Each function takes an app that is wired, and need not be started.
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../../../decorators/usage-error';
import type { Ravel } from '../../ravel';
import type { Database } from '../database';
import { Models } from '../models';
import { removeTable, type Change } from '../schema/changes';
import { Difference } from '../schema/difference';
import { inspect } from '../schema/inspect';
import type { Builder } from '../../sql';
import { filesIn, nextName } from './files';
import { History, type MigrationState } from './history';
import { headingOf, sourceOf, type Style } from './source';

export interface MigrationOptions extends Style {
  /** Where the files are. It needn't exist. */
  readonly folder: string;
  /** Needed when the app has several. */
  readonly provider?: string | undefined;
}

export interface MadeMigration {
  /** None when models and database are alike. */
  file: string | undefined;
  /** What it does, in words. */
  steps: string[];
  /** What it would do if its author uncommented it. */
  commented: string[];
}

function withHistory<T>(
  app: Ravel,
  { folder, provider }: MigrationOptions,
  work: (history: History, db: Builder, database: Database) => Promise<T>,
): Promise<T> {
  const database = Models.of(app, 'A migration').databaseOf(provider, 'A migration');
  const files = filesIn(folder);
  return database.changeSchema((db) => work(new History(db, database.dialect, files), db, database));
}

async function changesFor(
  history: History,
  db: Builder,
  database: Database,
  earlier: string,
): Promise<Change[]> {
  // It starts empty each time, so the difference is from what the migrations make.
  if (database.provider.isInMemory) await history.up();
  const pending = (await history.states()).filter(({ state }) => state === 'pending');
  if (pending.length > 0) {
    throw new UsageError(
      'RAVEL_MIGRATION_PENDING',
      `The database has not had ${pending.map(({ name }) => name).join(', ')}, so a new migration would repeat those steps. Run 'ravel migrate up' first.`,
    );
  }
  const difference = new Difference(database.dialect, database.wanted, await inspect(db, database.dialect));
  // A table that no migration made was never a model's, and is none of our business.
  const strays = difference
    .strays()
    .filter((name) => ["'", '"'].some((quote) => earlier.includes(`.createTable(${quote}${name}${quote})`)));
  return [...difference.changes(), ...strays.reverse().map(removeTable)].filter(
    (change) => change.effect !== 'risky' || !earlier.includes(headingOf(change)),
  );
}

/** Writes a migration from the difference between the models and the database. */
export async function makeMigration(
  app: Ravel,
  name: string,
  options: MigrationOptions,
): Promise<MadeMigration> {
  const { folder, language = 'ts' } = options;
  const files = filesIn(folder);
  const file = path.join(folder, `${nextName(name, files.keys())}.${language}`);
  const earlier = [...files.values()].map((each) => fs.readFileSync(each, 'utf8')).join('\n');
  const changes = await withHistory(app, options, (history, db, database) =>
    changesFor(history, db, database, earlier),
  );
  if (changes.length === 0) return { file: undefined, steps: [], commented: [] };

  fs.mkdirSync(folder, { recursive: true });
  fs.writeFileSync(file, sourceOf(changes, options), { flag: 'wx' });
  const summaries = (isRisky: boolean): string[] =>
    changes.filter(({ effect }) => (effect === 'risky') === isRisky).map(({ summary }) => summary);
  return { file, steps: summaries(false), commented: summaries(true) };
}

/** Applies every pending migration, and resolves to their names. */
export async function migrateUp(app: Ravel, options: MigrationOptions): Promise<string[]> {
  return withHistory(app, options, (history) => history.up());
}

/** Undoes the migration that was applied last, and resolves to its name, if there was one. */
export async function migrateDown(app: Ravel, options: MigrationOptions): Promise<string[]> {
  return withHistory(app, options, (history) => history.down());
}

export async function migrationStatus(app: Ravel, options: MigrationOptions): Promise<MigrationState[]> {
  return withHistory(app, options, (history) => history.states());
}
