import type { DatabaseProvider, Ravel, TransactionControl } from '../lib/index';
import { driverError, loadDriver } from './database/driver';
import { PostgresPool } from './database/postgres-pool';
import type { PostgresSession } from './database/postgres-session';
import { isRefusal } from './database/postgres-statement';
import { unknownOutcome, type BeginOptions, type Pool } from './database/session';
import type { Settings } from './database/settings';
import { SqlProvider } from './database/sql-provider';

const LONE_READ: BeginOptions = { readOnly: true, isAlone: true };
const LONE_WRITE: BeginOptions = { readOnly: false, isAlone: true };

function supportsOf(provider: SqlProvider): NonNullable<DatabaseProvider['supports']> {
  const { prototype } = SqlProvider;
  return {
    ...provider.supports,
    // Code that wraps a transaction's start or end, as for SET LOCAL, counts on there being a transaction.
    // The wrapper may be a subclass's method, or be put on the instance at any time.
    get loneStatements(): boolean {
      return (
        provider.getTransactionConnection === prototype.getTransactionConnection &&
        provider.exitTransaction === prototype.exitTransaction
      );
    },
  };
}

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
  override readonly supports: NonNullable<DatabaseProvider['supports']> = supportsOf(this);

  /** Registers the provider with the app, under the name that `@transaction` and `ctx.transaction` use. */
  constructor(app: Ravel, name = 'postgres') {
    super(app, name);
  }

  /** @internal */
  override runAlone(
    query: object,
    readOnly: boolean,
    control: TransactionControl,
    onBegun: () => void,
  ): Promise<unknown> {
    return this.beginSession(readOnly ? LONE_READ : LONE_WRITE, control, (begun, resolve, reject) => {
      const session = begun as PostgresSession;
      onBegun();
      session.sendAlone(query, (error, result) => {
        if (!error && session.isOver) {
          session.release(false);
          return resolve(result);
        }
        // The statement failed, or its connection needed a BEGIN after all.
        this.endSession(session, !error).then(
          () => (error ? reject(error) : resolve(result)),
          (failure: Error) =>
            reject(error ?? (readOnly || isRefusal(failure) ? failure : unknownOutcome(failure))),
        );
      });
    });
  }

  /** @internal */
  protected createPool(app: Ravel, settings: Settings): Pool {
    return new PostgresPool(loadDriver(app, 'pg', requireDriver), settings, this.log);
  }
}
