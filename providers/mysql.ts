import { requirePeer } from '../lib/app/plugin';
import type { Ravel } from '../lib/index';
import { MySQLPool } from './database/mysql-pool';
import { errnoOf } from './database/mysql-server';
import { SqlProvider, type SqlDriver } from './database/sql-provider';

/** How MariaDB reports a serialisation failure under snapshot isolation. */
const RECORD_CHANGED = 1020;

/** For bundlers, which follow only a literal `require`, and take one inside a `try` to be optional. */
function requireBundled(): unknown {
  try {
    return require('mysql2/promise');
  } catch {
    return undefined;
  }
}

const DRIVER: SqlDriver = {
  urlOption: 'uri',
  createPool: (app, settings, log) =>
    new MySQLPool(requirePeer(app, 'mysql2/promise', 'MySQLProvider', requireBundled), settings, log),
};

/**
 * Connects an app to MySQL or MariaDB through `mysql2`. `'<name> options'` is a URL, or the options of
 * `createPool`.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { MySQLProvider } from 'ravel/providers/mysql';
 *
 * const app = new Ravel();
 * new MySQLProvider(app);
 * app.set('mysql options', { url: 'mysql://shop@localhost/shop', connectionLimit: 20 });
 * ```
 */
export class MySQLProvider extends SqlProvider {
  readonly dialect = 'mysql';

  /** Registers the provider with the app, under the name that `@transaction` and `ctx.transaction` use. */
  constructor(app: Ravel, name = 'mysql') {
    super(app, name, DRIVER);
  }

  /** Whether the error is a deadlock or a serialisation failure, which `retries` applies to. */
  override isRetryable(error: unknown): boolean {
    return errnoOf(error) === RECORD_CHANGED || super.isRetryable(error);
  }
}
