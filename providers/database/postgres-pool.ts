import type pg from 'pg';
import type { Logger } from '../../lib/index';
import { endedError, intercepted, rolledBackError, Session, type BeginOptions, type Pool } from './session';
import { invalid, numbersIn, type Settings } from './settings';

/** Whether `query` returns a promise for these arguments, as opposed to calling back or streaming. */
const isPromised = (args: unknown[]): boolean =>
  typeof args.at(-1) !== 'function' && !(args[0] as Partial<pg.Submittable> | undefined)?.submit;

class PostgresSession extends Session {
  readonly #client: pg.PoolClient;
  readonly connection: object;

  constructor(
    client: pg.PoolClient,
    readonly isReused: boolean,
  ) {
    super();
    this.#client = client;
    this.connection = intercepted(client, (method, args, call) => {
      if (method === 'release') return undefined;
      if (!this.isEnded) return call();
      if (method === 'query' && isPromised(args)) return Promise.reject(endedError());
      throw endedError();
    });
  }

  begin({ isolation, readOnly }: BeginOptions): Promise<unknown> {
    return this.run(
      `BEGIN${isolation ? ` ISOLATION LEVEL ${isolation}` : ''}${readOnly ? ' READ ONLY' : ''}`,
    );
  }

  commit(): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#client.query('COMMIT', (error: Error | null, result: pg.QueryResult) => {
        if (error) reject(error);
        // After a failed statement, COMMIT succeeds with the tag ROLLBACK.
        else if (result.command === 'COMMIT') resolve();
        else reject(rolledBackError());
      });
    });
  }

  // With a callback, pg makes two promises fewer.
  run(sql: string): Promise<void> {
    return new Promise((resolve, reject) => {
      this.#client.query(sql, (error: Error | null) => (error ? reject(error) : resolve()));
    });
  }

  protected giveBack(isBroken: boolean): void {
    this.#client.release(isBroken);
  }
}

export function postgresPool(driver: typeof pg, settings: Settings, log: Logger): Pool {
  const { parameter, url, acquireTimeout, options } = settings;
  if (url !== undefined && !/^(\/|[a-z][\w+]*:\/)/i.test(url))
    throw invalid(parameter, 'must be a URL such as postgres://user:password@host:5432/database');
  const pool = new driver.Pool({
    connectionTimeoutMillis: acquireTimeout,
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    ...numbersIn(url, ['max', 'min', 'idleTimeoutMillis']),
    ...(url && { connectionString: url }),
    ...options,
  });
  const used = new WeakSet<pg.PoolClient>();
  // Unheard, either event would end the process. A client in use reports through its next query.
  pool.on('connect', (client) => client.on('error', () => {}));
  pool.on('error', (error) => log.warn('An idle connection was lost: %s', error.message));

  return {
    acquire: () =>
      new Promise((resolve, reject) => {
        pool.connect((error, client) => {
          if (error || !client) return reject(error ?? new Error('The pool gave no client.'));
          resolve(new PostgresSession(client, used.has(client)));
          used.add(client);
        });
      }),
    end: () => pool.end(),
  };
}
