import type { DatabaseProvider, Ravel } from '../lib/index';
import { driverError, loadDriver } from './database/driver';
import { PostgresPool } from './database/postgres-pool';
import type { Pool } from './database/session';
import type { Settings } from './database/settings';
import { SqlProvider } from './database/sql-provider';

function requireDriver(): unknown {
  try {
    return require('pg');
  } catch (error) {
    throw driverError('pg', error);
  }
}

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
  override readonly supports: NonNullable<DatabaseProvider['supports']> = {
    ...(this as SqlProvider).supports,
    // A subclass that wraps a transaction's start or end, as for SET LOCAL, counts on there being a transaction.
    loneStatements: (['getTransactionConnection', 'exitTransaction'] as const).every(
      (method) => this[method] === SqlProvider.prototype[method],
    ),
  };

  /** Registers the provider with the app, under the name that `@transaction` and `ctx.transaction` use. */
  constructor(app: Ravel, name = 'postgres') {
    super(app, name);
  }

  /** @internal */
  protected createPool(app: Ravel, settings: Settings): Pool {
    return new PostgresPool(loadDriver(app, 'pg', requireDriver), settings, this.log);
  }
}
