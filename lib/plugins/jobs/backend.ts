import { requirePeer, UsageError, type Host } from 'ravel/plugin';
import { messageOf } from './errors';
import type { JobsRedis } from './redis';
import type { JobStore } from './storage/job-store';
import { RedisStore } from './storage/redis-store';
import { RedisTenantJobs } from './storage/redis-tenant-jobs';
import { SqlClaims } from './storage/sql-claims';
import { SqlDatabase } from './storage/sql-database';
import { SqlOverview } from './storage/sql-overview';
import { SqlRecords } from './storage/sql-records';
import { SqlSessions } from './storage/sql-sessions';
import { JOB_TABLES } from './storage/sql-tables';
import { SqlTenantJobs } from './storage/sql-tenant-jobs';
import type { Schema } from './storage/sql-types';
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
  readonly bull:
    | {
        readonly bullmq: typeof import('bullmq');
        readonly redis: JobsRedis;
        /** Begins the name of every key. */
        readonly prefix: string;
      }
    | undefined;
}

function bullOf(host: Host): Backend['bull'] {
  if (!host.parameter('jobs redis')) return undefined;
  const { JobsRedis } = require('./redis') as typeof import('./redis');
  const redis = new JobsRedis(host.redisOptions('jobs redis'), host.app.log.getLogger('jobs'));
  const bullmq = requirePeer<typeof import('bullmq')>(host.app, 'bullmq', "'jobs redis'");
  return { bullmq, redis, prefix: `${host.parameter<string | null>('redis prefix') ?? ''}jobs:v1:` };
}

export function backendOf(host: Host): Backend {
  const lease = host.parameter<number>('jobs lease');
  const retention = host.parameter<number>('jobs retention');
  const tables = host.tables<Schema>(JOB_TABLES, 'jobs provider');
  const bull = bullOf(host);
  if (tables) {
    const database = new SqlDatabase(tables, lease);
    const claims = new SqlClaims(database, lease);
    const sessions = new SqlSessions(database);
    const warn = (error: unknown): void =>
      host.app.log
        .getLogger('jobs')
        .warn('A job that was taken back may still hold locks: %s', messageOf(error));
    const store = {
      records: new SqlRecords(database, host.app.db),
      overview: new SqlOverview(database),
      tenantJobs: new SqlTenantJobs(database),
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
  const key = `{${bull.prefix}store}:`;
  const all = new RedisStore((operation, json) => bull.redis.runScript(key, operation, json), host, lease);
  return {
    store: { records: all, overview: all, tenantJobs: new RedisTenantJobs(all), claims: all, upkeep: all },
    lease,
    retention,
    sql: undefined,
    bull,
  };
}
