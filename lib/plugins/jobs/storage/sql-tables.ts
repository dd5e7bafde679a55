// The stored form of jobs. Times are milliseconds since 1970, by the database's clock.
import { sql } from 'kysely';
import type { TableDefinition } from 'ravel/plugin';
import type { Builder, Dialect } from './sql-types';
import { TENANT_DIGEST_LENGTH, tenantPrefix } from './origin';
import { addIndex, definitionOf, type Index } from './sql-indexes';

const ascii = (dialect: Dialect, length: number): string =>
  ({
    postgres: `varchar(${length}) collate "C"`,
    mysql: `varchar(${length}) character set ascii collate ascii_bin`,
    sqlite: 'text',
  })[dialect];

const label = (dialect: Dialect): string =>
  dialect === 'mysql' ? 'varchar(190) character set utf8mb4 collate utf8mb4_bin' : ascii(dialect, 190);

/** True of every job. A query gets the listing index only if it repeats this, so a claim never does by mistake. */
export const LISTED = 'version >= 0';

/** PostgreSQL drops a partial index's condition from the query, and then can't seek in an index that begins with `state`. */
const readyIndex = (dialect: Dialect): Index => ({
  name: dialect === 'postgres' ? 'ravel_jobs_v1_next' : 'ravel_jobs_v1_ready',
  columns: `${dialect === 'postgres' ? '' : 'state, '}name, precedence, run_at, id`,
  where: "state = 'ready'",
});

const TIME_INDEX: Index = {
  name: 'ravel_jobs_v1_time',
  columns: 'state, state_time',
  where: "state <> 'ready'",
};

/** The primary key can't give the order `nulls first`, so PostgreSQL never reads all of that in this one's place. */
const listingIndex = (dialect: Dialect): Index => ({
  name: 'ravel_jobs_v1_list',
  columns: `state, name, id${dialect === 'postgres' ? ' nulls first' : ''}`,
  where: LISTED,
});

const SHARED_PREFIX = tenantPrefix('');
const TENANT_PREFIX_LENGTH = SHARED_PREFIX.length + TENANT_DIGEST_LENGTH;

// A query gets the index of tenants only if it repeats these two expressions.
export const HAS_TENANT = `substr(trace, 1, ${SHARED_PREFIX.length}) = '${SHARED_PREFIX}'`;
export const TENANT_OF_JOB = `substr(trace, 1, ${TENANT_PREFIX_LENGTH})`;

/** It indexes the start of `trace`, since a column of its own would make new code wait for a change to the table. */
const tenantIndex = (dialect: Dialect): Index => ({
  name: 'ravel_jobs_v1_tenant',
  columns: {
    postgres: `${TENANT_OF_JOB}, id nulls first`,
    mysql: `trace(${TENANT_PREFIX_LENGTH})`,
    sqlite: `${TENANT_OF_JOB}, id`,
  }[dialect],
  where: HAS_TENANT,
});

/** Brings the indexes of release 1.1 up to date. */
async function upgradeIndexes(db: Builder, dialect: Dialect): Promise<void> {
  if (dialect === 'postgres') {
    await addIndex(db, dialect, 'ravel_jobs_v1', readyIndex(dialect));
    await sql`drop index concurrently if exists ravel_jobs_v1_ready`.execute(db);
  }
  await addIndex(db, dialect, 'ravel_jobs_v1', listingIndex(dialect));
  await addIndex(db, dialect, 'ravel_jobs_v1', tenantIndex(dialect));
}

function table(
  name: TableDefinition['name'],
  columnsFor: (dialect: Dialect) => string,
  indexesFor: (dialect: Dialect) => Index[] = () => [],
  upgrades: TableDefinition['upgrades'] = [],
): TableDefinition {
  const statementsFor = (dialect: Dialect): string[] => {
    const indexes = indexesFor(dialect);
    if (dialect === 'mysql') {
      const inline = indexes.map((index) => `, index ${index.name} (${index.columns})`).join('');
      return [`create table ${name} (${columnsFor(dialect)}${inline}) engine = InnoDB`];
    }
    return [
      `create table ${name} (${columnsFor(dialect)})`,
      ...indexes.map((index) => `create index ${definitionOf(name, index)}`),
    ];
  };
  return {
    name,
    upgrades,
    async create(db: Builder, dialect: Dialect): Promise<void> {
      for (const statement of statementsFor(dialect)) await sql.raw(statement).execute(db);
    },
  };
}

export const JOB_TABLES: readonly TableDefinition[] = [
  // `precedence` is the priority negated, so that the index is read in ascending order throughout.
  // `state_time` is when a scheduled job is due, when a running job's first lease ends, or when a job finished.
  table(
    'ravel_jobs_v1',
    (dialect) => `
      id ${ascii(dialect, 36)} not null primary key,
      name ${label(dialect)} not null,
      queue ${label(dialect)} not null,
      state ${ascii(dialect, 9)} not null,
      version integer not null,
      precedence integer not null,
      attempts integer not null,
      max_attempts integer,
      run_at bigint not null,
      state_time bigint not null,
      key_hash ${ascii(dialect, 64)},
      payload ${dialect === 'mysql' ? 'mediumtext' : 'text'},
      error ${dialect === 'mysql' ? 'mediumtext' : 'text'},
      trace text`,
    (dialect) => [readyIndex(dialect), TIME_INDEX, listingIndex(dialect), tenantIndex(dialect)],
    [{ inBackground: true, run: upgradeIndexes }],
  ),
  // The latest job of each key. A unique index on the jobs would do, but on MySQL a claim that cleared it
  // could deadlock with the app's transaction that adds the key again.
  table(
    'ravel_job_keys_v1',
    (dialect) => `key_hash ${ascii(dialect, 64)} not null primary key, job_id ${ascii(dialect, 36)} not null`,
  ),
  // Renewed leases. Renewing in the job's own row would make its completion fail under repeatable read,
  // because the row would have changed since the job's transaction began.
  table(
    'ravel_job_leases_v1',
    (dialect) => `
      job_id ${ascii(dialect, 36)} not null,
      version integer not null,
      ends_at bigint not null,
      primary key (job_id, version)`,
  ),
  table(
    'ravel_job_ticks_v1',
    (dialect) => `name ${label(dialect)} not null primary key, last_tick bigint not null`,
  ),
];
