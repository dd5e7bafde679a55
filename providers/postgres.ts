import { requirePeer } from '../lib/app/plugin';
import type { DatabaseProvider, Ravel } from '../lib/index';
import { PostgresPool } from './database/postgres-pool';
import { SqlProvider, type SqlDriver } from './database/sql-provider';

/** For bundlers, which follow only a literal `require`, and take one inside a `try` to be optional. */
function requireBundled(): unknown {
  try {
    return require('pg');
  } catch {
    return undefined;
  }
}

const DRIVER: SqlDriver = {
  urlOption: 'connectionString',
  createPool: (app, settings, log) =>
    new PostgresPool(requirePeer(app, 'pg', 'PostgresProvider', requireBundled), settings, log),
};

/**
 * Connects an app to PostgreSQL through `pg`. `'<name> options'` is a URL, or the options of `pg.Pool`.
 *
 * @example
 * ```ts
 * import Ravel from 'ravel';
 * import { PostgresProvider } from 'ravel/providers/postgres';
 *
 * const app = new Ravel();
 * new PostgresProvider(app);
 * app.set('postgres options', { url: 'postgres://shop@localhost/shop', max: 20 });
 * ```
 */
export class PostgresProvider extends SqlProvider {
  readonly dialect = 'postgres';
  declare readonly supports: NonNullable<DatabaseProvider['supports']>;

  /** Registers the provider with the app, under the name that `@transaction` and `ctx.transaction` use. */
  constructor(app: Ravel, name = 'postgres') {
    super(app, name, DRIVER);
  }
}
