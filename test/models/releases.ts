import fs from 'node:fs';
import { Model } from 'ravel/models';
import {
  differencesLeft,
  makeMigration,
  migrateDown,
  migrateUp,
  migrationStatus,
} from '../../dist/lib/models/migrations/index';
import { freshDatabase } from '../support/databases';
import { folder } from '../support/folder';
import { appOn } from './support';

/** One Model, as an entry of an app's Modules. */
export const table = (name, fields, options = undefined) => ({
  [name]: class extends Model(name, fields, options) {},
});

/** The commands for one database and one folder. Each call of the result is a release with those Models. */
export async function releases(kind, place = folder()) {
  const database = typeof kind === 'string' ? await freshDatabase(kind) : kind;
  const warnings = [];
  const options = { folder: place, language: 'js', format: 'commonjs', warn: (text) => warnings.push(text) };
  return async (modules, params = {}) => {
    const app = appOn(database, { modules, params: { 'sync models': false, ...params } });
    await app.init();
    const make = (name, style = {}) => makeMigration(app, name, { ...options, ...style });
    const up = () => migrateUp(app, options);
    return {
      app,
      database,
      place,
      warnings,
      make,
      up,
      model: (name) => app.resolve(name),
      down: () => migrateDown(app, options),
      status: async () => (await migrationStatus(app, options)).map(({ state }) => state),
      left: () => differencesLeft(app, options),
      /** Makes a migration and applies it. */
      async migrate() {
        const made = await make('step');
        await up();
        return made;
      },
    };
  };
}

/** The source of a migration that runs these statements. */
export const running = (...statements) =>
  `exports.up = async (db, { sql }) => { for (const text of ${JSON.stringify(statements)}) await sql.raw(text).execute(db); };`;

export function uncomment(file) {
  fs.writeFileSync(file, fs.readFileSync(file, 'utf8').replace(/^ {2}\/\/ (?=await|if \(|[ }])/gm, '  '));
  delete require.cache[file];
}
