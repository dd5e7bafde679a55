import { UsageError } from '../../../decorators/usage-error';
import { loadPackage } from '../../core/container';
import { messageOf, suggest } from '../../core/errors';
import { isSqlProvider, type SqlProvider } from '../../data/sql';
import type { JobNeeds } from './needs';
import type { JobsRedis } from './redis';
import type { JobStore } from './storage/job-store';
import { RedisStore } from './storage/redis-store';
import { SqlClaims } from './storage/sql-claims';
import { SqlDatabase } from './storage/sql-database';
import { SqlOverview } from './storage/sql-overview';
import { SqlRecords } from './storage/sql-records';
import { SqlSessions } from './storage/sql-sessions';
import { SqlUpkeep } from './storage/sql-upkeep';

/** Where the app's parameters say that its jobs are kept, and how they are dispatched. Nothing is opened yet. */
export interface Backend {
  readonly store: JobStore;
  readonly lease: number;
  readonly retention: number;
  /** There when the jobs are in a table. */
  readonly sql:
    | { readonly database: SqlDatabase; readonly claims: SqlClaims; readonly sessions: SqlSessions }
    | undefined;
  /** There with `jobs redis`. */
  readonly bull: { readonly bullmq: typeof import('bullmq'); readonly redis: JobsRedis } | undefined;
}

function providerOf({ parameters, transactions }: JobNeeds): SqlProvider | undefined {
  const name = parameters.get<string | null | undefined>('jobs provider') || undefined;
  const usable = transactions.providers.filter(isSqlProvider);
  const names = usable.map((each) => each.name);
  if (name === undefined && usable.length > 1) {
    throw new UsageError(
      'RAVEL_PROVIDER_AMBIGUOUS',
      `Jobs could be kept in the database '${names.join("' or '")}'. Choose one with the parameter 'jobs provider'.`,
    );
  }
  const provider = usable.find((each) => name === undefined || each.name === name);
  if (provider || name === undefined) return provider;
  throw new UsageError(
    'RAVEL_PROVIDER_UNKNOWN',
    `'jobs provider' is '${name}', which is no SQLiteProvider, PostgresProvider or MySQLProvider.${suggest(name, names)}`,
  );
}

async function bullOf({ parameters, roots, store, logs }: JobNeeds): Promise<Backend['bull']> {
  if (!parameters.get('jobs redis')) return undefined;
  const { JobsRedis } = require('./redis') as typeof import('./redis');
  const redis = new JobsRedis(store.optionsFrom('jobs redis'), logs.logger('jobs'));
  const loaded = await loadPackage('bullmq', [...roots.folders, __dirname]);
  if (loaded) return { bullmq: loaded.exports as typeof import('bullmq'), redis };
  throw new UsageError(
    'RAVEL_PACKAGE_MISSING',
    "'jobs redis' needs the package bullmq, which is not installed. Run: npm install bullmq",
  );
}

export async function backendOf(needs: JobNeeds): Promise<Backend> {
  const { parameters, transactions } = needs;
  const lease = parameters.get<number>('jobs lease');
  const retention = parameters.get<number>('jobs retention');
  const provider = providerOf(needs);
  const bull = await bullOf(needs);
  if (provider) {
    const database = new SqlDatabase(transactions, provider, lease);
    const claims = new SqlClaims(database, lease);
    const sessions = new SqlSessions(database);
    const warn = (error: unknown): void =>
      needs.logs.logger('jobs').warn('A job that was taken back may still hold locks: %s', messageOf(error));
    const store = {
      records: new SqlRecords(database, transactions.db),
      overview: new SqlOverview(database),
      claims,
      upkeep: new SqlUpkeep(database, (jobs) => sessions.terminate(jobs).catch(warn)),
    };
    return { store, lease, retention, sql: { database, claims, sessions }, bull };
  }
  if (!bull) {
    throw new UsageError(
      'RAVEL_PROVIDER_UNKNOWN',
      "Jobs need somewhere to be stored. Add a SQLiteProvider, PostgresProvider or MySQLProvider before init(), as in new SQLiteProvider(app), or set 'jobs redis'.",
    );
  }
  const key = `{${needs.store.key('jobs', 1, 'store')}}:`;
  const all = new RedisStore(
    (operation, json) => bull.redis.runScript(key, operation, json),
    transactions,
    lease,
  );
  return {
    store: { records: all, overview: all, claims: all, upkeep: all },
    lease,
    retention,
    sql: undefined,
    bull,
  };
}
