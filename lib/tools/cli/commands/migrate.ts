import fs from 'node:fs';
import path from 'node:path';
import { internalsOf } from '../../../app/built-ins';
import { asFolder, manifestFor } from '../../../core/config';
import type { Migrations } from '../../../models/internal';
import type { Ravel } from '../../../app/ravel';
import { wiredApp } from '../load-app';
import { locateApp } from '../locate';
import { modelsFolderOf } from '../own-copy';
import { sourceStyleOf, formatted } from '../scaffold/source-style';
import { announce } from '../scaffold/write';
import { note, paint, print } from '../terminal';

interface Flags {
  provider?: string;
}

const COLOURS = { applied: 'green', pending: 'yellow', missing: 'red' } as const;

/** Does one thing with the app's migrations, and then ends the app's connections. */
async function withMigrations<T>(
  file: string | undefined,
  { provider }: Flags,
  work: (migrations: typeof Migrations, app: Ravel, options: Migrations.MigrationOptions) => Promise<T>,
): Promise<T> {
  const place = locateApp(file);
  const app = await wiredApp(place);
  const { isTypeScript } = sourceStyleOf(place.file);
  // A migration ends in .js even beside an app.mjs or app.cjs, so the package decides how it is read.
  const isEsm = isTypeScript || manifestFor(path.dirname(place.file)).type === 'module';
  const beside = path.join(path.dirname(place.file), 'migrations');
  try {
    return await work(modelsFolderOf(place, 'migrations') as typeof Migrations, app, {
      folder: asFolder(beside) ?? asFolder(path.join(place.project, 'migrations')) ?? beside,
      provider,
      language: isTypeScript ? 'ts' : 'js',
      format: isEsm ? 'esm' : 'commonjs',
      warn: (message) => note(`${paint('yellow', 'warning:', process.stderr)} ${message}`),
    });
  } finally {
    // Not app.close(), which would run closing hooks whose start-up hooks never ran.
    await internalsOf(app, 'The command line').transactions.stop();
  }
}

function noteDifferences(left: readonly string[]): void {
  if (left.length === 0) return;
  note(
    'The database still differs from the Models. These changes are not made:',
    ...left.map((change) => `  ${change}`),
  );
}

/** Makes the tables that features such as jobs keep for themselves, and gives the names of the new ones. */
async function createOwnTables(app: Ravel, provider: string | undefined): Promise<string[]> {
  const created: string[] = [];
  for (const feature of internalsOf(app, 'The command line').features.all)
    created.push(...((await feature.createTables?.(provider)) ?? []));
  return created;
}

/** `ravel migrate make` */
export async function make(name: string, file: string | undefined, flags: Flags): Promise<void> {
  const made = await withMigrations(file, flags, (migrations, app, options) =>
    migrations.makeMigration(app, name, options),
  );
  if (!made.file) {
    if (made.left.length === 0) return print('The database matches the Models, so no migration was written.');
    print('There is no new step, so no migration was written. These differences are left:');
    print(...made.left.map((change) => `  ${change}`));
    return note(
      'To make such a change, copy its commented steps from an earlier migration into a new file, or write your own.',
    );
  }
  fs.writeFileSync(made.file, await formatted(made.file, fs.readFileSync(made.file, 'utf8')));
  announce(made.file);
  for (const step of made.steps) print(`  ${step}`);
  if (made.commented.length > 0) {
    note(
      'These are left as comments in it, for you to decide:',
      ...made.commented.map((step) => `  ${step}`),
    );
  }
  noteDifferences(made.left);
}

/** `ravel migrate up` */
export async function up(file: string | undefined, flags: Flags): Promise<void> {
  await withMigrations(file, flags, async (migrations, app, options) => {
    const names = await migrations.migrateUp(app, options);
    if (names.length === 0) print('No migration is pending.');
    for (const name of names) print(`${paint('green', 'applied')} ${name}`);
    for (const table of await createOwnTables(app, flags.provider))
      print(`${paint('green', 'created')} the table ${table}`);
    if (names.length > 0) noteDifferences(await migrations.differencesLeft(app, options));
  });
}

/** `ravel migrate down` */
export async function down(file: string | undefined, flags: Flags): Promise<void> {
  const names = await withMigrations(file, flags, (migrations, app, options) =>
    migrations.migrateDown(app, options),
  );
  if (names.length === 0) print('No migration has been applied.');
  for (const name of names) print(`${paint('yellow', 'undone')} ${name}`);
}

/** `ravel migrate status` */
export async function status(file: string | undefined, flags: Flags): Promise<void> {
  const { found, left } = await withMigrations(file, flags, async (migrations, app, options) => ({
    found: await migrations.migrationStatus(app, options),
    left: await migrations.differencesLeft(app, options),
  }));
  if (found.length === 0) print('There are no migrations. Write one with: ravel migrate make <name>');
  for (const { state, name, appliedAt } of found) {
    print(`${paint(COLOURS[state], state)} ${name}${appliedAt ? `  ${paint('dim', appliedAt)}` : ''}`);
  }
  noteDifferences(left);
}
