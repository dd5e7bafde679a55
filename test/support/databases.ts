import { randomBytes } from 'node:crypto';
import path from 'node:path';
import { afterTest } from './cleanup';
import { launch, launchStandby, queryOnce, SERVERS } from './databases-servers';
import { folder } from './folder';
import { needsMongo } from './mongo';

export const DATABASES = ['sqlite', 'postgres', 'mysql'];

const PROVIDERS = { sqlite: 'SQLiteProvider', postgres: 'PostgresProvider', mysql: 'MySQLProvider' };
const launched = new Map();
const advised = new Set();

/** The run's one server of a kind, started on first request: `port`, `query`, `stop` and `start`. */
export function databaseServer(kind) {
  if (!launched.has(kind)) launched.set(kind, launch(kind));
  return launched.get(kind);
}

/** Call inside a `describe`. Starts the server first; without its binaries, skips the suite (in CI, fails it). */
export function needsDatabase(kind) {
  if (kind === 'sqlite') return;
  if (kind === 'mongo') return needsMongo();
  before(async function () {
    const { binaries, advice } = SERVERS[kind];
    if (!binaries().every(Boolean)) {
      if (process.env.CI === 'true') throw new Error(advice);
      if (!advised.has(kind)) console.warn(`\nSkipping tests. ${advice}`);
      advised.add(kind);
      this.skip();
    }
    this.timeout(120_000);
    await databaseServer(kind);
    let root = this.test.parent;
    while (root.parent) root = root.parent;
    root.afterAll('stop the database server', async function () {
      // Removing the files of many databases is slow on a busy disk.
      this.timeout(120_000);
      await (await launched.get(kind)).discard();
    });
  });
}

/** One suite for each kind of database, with its server running. */
export function describeDatabases(title, suite, kinds = DATABASES) {
  for (const kind of kinds) {
    describe(`${title} (${kind})`, function () {
      needsDatabase(kind);
      suite.call(this, kind);
    });
  }
}

/** Runs a statement on a driver's connection, and resolves to its rows. */
export async function sql(connection, text) {
  if (!connection.query) {
    const statement = connection.prepare(text);
    return statement.reader ? statement.all() : (statement.run(), []);
  }
  const result = await connection.query(text);
  return result.rows ?? result[0];
}

async function querySqlite(filename, text) {
  const db = new (require('better-sqlite3'))(filename);
  try {
    return await sql(db, text);
  } finally {
    db.close();
  }
}

/**
 * A new, empty database. `options` is the value for `'<name> options'`, `register(app, name, more)`
 * gives an app a provider for it, and `query(text)` reads or writes it from outside any app.
 */
export async function freshDatabase(kind) {
  let options;
  let query;
  if (kind === 'sqlite') {
    options = { filename: path.join(folder(), 'test.db') };
    query = (text) => querySqlite(options.filename, text);
  } else {
    const server = await databaseServer(kind);
    const name = `test_${randomBytes(6).toString('hex')}`;
    await server.query(`create database ${name}`);
    options = server.url(name);
    query = (text) => queryOnce(kind, options, text);
  }
  function register(app, name = 'db', more = undefined) {
    const provider = new (require(`ravel/providers/${kind}`)[PROVIDERS[kind]])(app, name);
    const base = typeof options === 'string' ? { url: options } : options;
    app.set(`${name} options`, more ? { ...base, ...more } : options);
    return provider;
  }
  return { kind, options, query, register };
}

/**
 * A PostgreSQL primary and its standby, for one test in a suite that has called `needsDatabase('postgres')`.
 * They are apart from the run's shared server, so the test may stop either. Call it before making the app,
 * so that the app closes first.
 */
export async function primaryAndStandby() {
  const primary = await launch('postgres');
  afterTest(() => primary.discard());
  const standby = await launchStandby(primary);
  afterTest(() => standby.discard());
  return { primary, standby };
}
