import type { Ravel } from '../lib/index';
import { loadDriver } from './database/driver';
import { postgresPool } from './database/postgres-pool';
import type { Pool } from './database/session';
import type { Settings } from './database/settings';
import { SqlProvider } from './database/sql-provider';

/** PostgreSQL through `pg`. `'<name> options'` is a URL, or the options of its pool. */
export class PostgresProvider extends SqlProvider {
  readonly dialect = 'postgres';

  constructor(app: Ravel, name = 'postgres') {
    super(app, name);
  }

  /** @internal */
  protected createPool(app: Ravel, settings: Settings): Pool {
    return postgresPool(loadDriver(app, 'pg'), settings, this.log);
  }
}
