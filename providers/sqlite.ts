import { requirePeer } from '../lib/app/plugin';
import type { DatabaseProvider, Ravel } from '../lib/index';
import { settingsOf } from './database/settings';
import { SqlProvider, type SqlDriver } from './database/sql-provider';
import { isBusy } from './database/sqlite-file';
import { IN_MEMORY, sqliteOptions } from './database/sqlite-options';
import { SqlitePool } from './database/sqlite-pool';

/** For bundlers, which follow only a literal `require`, and take one inside a `try` to be optional. */
function requireBundled(): unknown {
  try {
    return require('better-sqlite3');
  } catch {
    return undefined;
  }
}

const DRIVER: SqlDriver = {
  urlOption: 'filename',
  createPool: (app, settings) =>
    new SqlitePool(requirePeer(app, 'better-sqlite3', 'SQLiteProvider', requireBundled), settings, app.cwd),
};

/**
 * Connects an app to SQLite through `better-sqlite3`. `'<name> options'` is `{ filename }`, a path or a
 * `file:` URL. With none, the database is in memory.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { SQLiteProvider } from 'ravel/providers/sqlite';
 *
 * const app = new Ravel();
 * new SQLiteProvider(app);
 * app.set('sqlite options', { filename: 'data/shop.db' });
 * ```
 */
export class SQLiteProvider extends SqlProvider {
  readonly #app: Ravel;
  readonly dialect = 'sqlite';
  override readonly supports: NonNullable<DatabaseProvider['supports']> = {
    ...(this as SqlProvider).supports,
    concurrency: false,
  };

  /** Registers the provider with the app, under the name that `@transaction` and `ctx.transaction` use. */
  constructor(app: Ravel, name = 'sqlite') {
    super(app, name, DRIVER);
    this.#app = app;
  }

  /** Whether the database has no file, and so starts empty each time. */
  get isInMemory(): boolean {
    // With no logger, so that warnings are logged only once, when the pool opens.
    const settings = settingsOf(this.#app, this.name, DRIVER.urlOption);
    return sqliteOptions(settings, this.#app.cwd).filename === IN_MEMORY;
  }

  /** Whether the error is a lock that could not be had, which `retries` applies to. */
  override isRetryable(error: unknown): boolean {
    return isBusy(error) || super.isRetryable(error);
  }
}
