import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { UsageError } from '../../../../decorators/usage-error';
import { asFolder } from '../../../core/config';
import { ownManifest } from '../own-package';
import { wordsOf } from '../scaffold/names';
import { packOwnCopy } from '../scaffold/pack';
import { render, templatesIn } from '../scaffold/templates';
import { announce, writeNew } from '../scaffold/write';
import { note, print, shown } from '../terminal';

export const DATABASES = {
  sqlite: {
    provider: 'SQLiteProvider',
    packages: ['better-sqlite3', 'kysely'],
    types: ['@types/better-sqlite3'],
    server: '',
  },
  postgres: {
    provider: 'PostgresProvider',
    packages: ['pg', 'kysely'],
    types: ['@types/pg'],
    server: 'postgres://postgres@127.0.0.1:5432',
  },
  mysql: {
    provider: 'MySQLProvider',
    packages: ['mysql2', 'kysely'],
    types: [],
    server: 'mysql://root@127.0.0.1:3306',
  },
  mongo: { provider: 'MongoProvider', packages: ['mongodb'], types: [], server: 'mongodb://127.0.0.1:27017' },
};
type Database = keyof typeof DATABASES;

const TOOLS = ['@eslint/js', '@types/node', 'eslint', 'prettier', 'tsx', 'typescript', 'typescript-eslint'];
/** Later versions depend on a cache whose packages ask for Node 22, so that npm warns on Node 20. */
const ESLINT_VERSION = '10.9.1';
/** What a folder may hold and still count as empty. */
const IGNORED_ENTRIES = ['.git', '.DS_Store'];
/** The longest name that still fits a database's limit once `_test` is added to it. */
const MAX_APP_NAME_LENGTH = 50;

/** The app's package.json, at the versions that this copy of Ravel is tested with. */
function manifestOf(template: string, db: Database, tarball: string): string {
  const { dependencies, devDependencies } = ownManifest();
  const versions: Record<string, string> = {
    ...devDependencies,
    ...dependencies,
    eslint: ESLINT_VERSION,
    ravel: `file:${tarball}`,
  };
  const pinned = (names: string[]): object =>
    Object.fromEntries(names.sort().map((name) => [name, versions[name]]));
  const { packages, types } = DATABASES[db];
  const manifest = {
    ...(JSON.parse(template) as object),
    dependencies: pinned(['ravel', 'zod', ...packages]),
    devDependencies: pinned([...TOOLS, ...types]),
  };
  return `${JSON.stringify(manifest, null, 2)}\n`;
}

/** `ravel new` */
export function createApp(dir: string, { db }: { db: Database }): void {
  const folder = path.resolve(dir);
  const isFree = asFolder(folder)
    ? fs.readdirSync(folder).every((name) => IGNORED_ENTRIES.includes(name))
    : !fs.existsSync(folder);
  if (!isFree) {
    throw new UsageError(
      'RAVEL_FILE_EXISTS',
      `${folder} already exists and is not an empty folder, so nothing was written. Choose another name.`,
    );
  }

  const words = wordsOf(path.basename(folder).slice(0, MAX_APP_NAME_LENGTH));
  if (words.length === 0 || words.join() === 'ravel') words.push('app');
  const { provider, server } = DATABASES[db];
  const database = words.join('_');
  const values = {
    name: words.join('-'),
    db,
    provider,
    database,
    url: `${server}/${database}`,
    variable: `RAVEL_${db.toUpperCase()}_OPTIONS`,
    key: randomBytes(32).toString('hex'),
    hasFile: !server,
    hasServer: Boolean(server),
    isMongo: db === 'mongo',
    isSql: db !== 'mongo',
    hasSqlServer: Boolean(server) && db !== 'mongo',
  };
  note('Packing this copy of Ravel for the new app...');
  const { name, bytes } = packOwnCopy();
  const files = new Map<string, string | Buffer>([[path.join(folder, 'vendor', name), bytes]]);
  for (const each of templatesIn('new')) {
    const text = render(path.join('new', each), values);
    files.set(
      path.join(folder, each),
      each === 'package.json' ? manifestOf(text, db, `vendor/${name}`) : text,
    );
  }
  writeNew(files);

  announce(folder);
  const place = shown(folder);
  const steps = [
    ...(place === '.' ? [] : [`cd ${/^[\w./\\-]+$/.test(place) ? place : `"${place}"`}`]),
    // npm hides the output of a package's build, and compiling SQLite would then look like a hang.
    server ? 'npm install' : 'npm install --foreground-scripts',
    'npm test',
    'npm run dev',
  ];
  if (values.isMongo) print('', `It needs a MongoDB replica set at ${server}. See README.md.`);
  else if (server)
    print('', `It needs the databases ${database} and ${database}_test at ${server}. See README.md.`);
  else
    print(
      '',
      'Where no ready binary of better-sqlite3 fits, the install compiles it, which takes a few minutes.',
    );
  print('', 'Next:', ...steps.map((step) => `  ${step}`));
}
