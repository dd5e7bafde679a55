import type { Ravel } from '../lib/index';
import { loadDriver } from './database/driver';
import { errnoOf, mysqlPool } from './database/mysql-pool';
import type { Pool } from './database/session';
import type { Settings } from './database/settings';
import { SqlProvider } from './database/sql-provider';

/** How MariaDB reports a serialisation failure under snapshot isolation. */
const RECORD_CHANGED = 1020;

/** MySQL and MariaDB through `mysql2`. `'<name> options'` is a URL, or the options of its pool. */
export class MySQLProvider extends SqlProvider {
  readonly dialect = 'mysql';

  constructor(app: Ravel, name = 'mysql') {
    super(app, name);
  }

  override isRetryable(error: unknown): boolean {
    return errnoOf(error) === RECORD_CHANGED || super.isRetryable(error);
  }

  /** @internal */
  protected createPool(app: Ravel, settings: Settings): Pool {
    return mysqlPool(loadDriver(app, 'mysql2/promise'), settings);
  }
}
