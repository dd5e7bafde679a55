import type { DatabaseProvider, Ravel } from '../lib/index';
import { loadDriver } from './database/driver';
import type { Pool } from './database/session';
import type { Settings } from './database/settings';
import { SqlProvider } from './database/sql-provider';
import { filenameOf, IN_MEMORY, isBusy, opener } from './database/sqlite-file';
import { sqlitePool } from './database/sqlite-pool';

/** SQLite through `better-sqlite3`. `'<name> options'` is `{ filename }`; by default it is in memory. */
export class SQLiteProvider extends SqlProvider {
  readonly dialect = 'sqlite';
  override readonly supports: NonNullable<DatabaseProvider['supports']> = {
    ...(this as SqlProvider).supports,
    concurrency: false,
  };

  constructor(app: Ravel, name = 'sqlite') {
    super(app, name);
  }

  /** Whether the database has no file, and so starts empty each time. */
  get isInMemory(): boolean {
    return filenameOf(this.settings) === IN_MEMORY;
  }

  override isRetryable(error: unknown): boolean {
    return isBusy(error) || super.isRetryable(error);
  }

  /** @internal */
  protected createPool(app: Ravel, settings: Settings): Pool {
    return sqlitePool(opener(loadDriver(app, 'better-sqlite3'), settings, app.cwd));
  }
}
