import { sql } from 'kysely';
import type { Counts, StoredFilter, StoredJob, StoredState, TenantJobs } from './job-store';
import { tenantPrefix } from './origin';
import type { Sql, SqlDatabase } from './sql-database';
import { JOB_COLUMNS, storedJobOf } from './sql-records';
import { HAS_TENANT, TENANT_OF_JOB } from './sql-tables';

const isOneOf = (column: string, values: readonly string[] | undefined): Sql =>
  values ? sql`${sql.raw(column)} in (${sql.join(values)})` : sql`1 = 1`;

/** Lists and counts one tenant's jobs in the table, through the index of tenants. */
export class SqlTenantJobs implements TenantJobs {
  readonly #database: SqlDatabase;

  constructor(database: SqlDatabase) {
    this.#database = database;
  }

  async list(tenant: string, { states, names, limit }: StoredFilter): Promise<StoredJob[]> {
    const nulls = sql.raw(this.#database.dialect === 'postgres' ? 'nulls last' : '');
    // The ids are chosen first, so that a sort never has to hold payloads.
    const query = sql`
      select ${JOB_COLUMNS} from ravel_jobs_v1 join (
        select id ${this.#jobsOf(tenant, names)} and ${isOneOf('state', states)}
        order by id desc ${nulls} limit ${sql.lit(limit)}
      ) newest using (id)`;
    const { rows } = await this.#database.read((run) => run(query));
    return rows.map(storedJobOf).sort((a, b) => (a.id < b.id ? 1 : -1));
  }

  async counts(tenant: string, names?: readonly string[]): Promise<Counts> {
    const query = sql`select state, count(*) as total ${this.#jobsOf(tenant, names)} group by state`;
    const { rows } = await this.#database.read((run) => run(query));
    return Object.fromEntries(rows.map(({ state, total }) => [state as StoredState, Number(total)]));
  }

  #jobsOf(tenant: string, names: readonly string[] | undefined): Sql {
    const prefix = tenantPrefix(tenant);
    if (this.#database.dialect !== 'mysql') {
      return sql`from ravel_jobs_v1
        where ${sql.raw(HAS_TENANT)} and ${sql.raw(TENANT_OF_JOB)} = ${prefix} and ${isOneOf('name', names)}`;
    }
    // The index of tenants can't be forced, since it may not be built yet.
    return sql`from ravel_jobs_v1 ignore index (primary, ravel_jobs_v1_ready, ravel_jobs_v1_time)
      where trace like ${`${prefix}%`} and ${isOneOf('name', names)}`;
  }
}
