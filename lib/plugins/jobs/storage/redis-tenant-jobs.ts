import type { Counts, StoredFilter, StoredJob, TenantJobs } from './job-store';
import type { JobSummary, RedisStore } from './redis-store';

/**
 * Lists and counts one tenant's jobs in Redis, by reading through them. Sets for each state would be quicker,
 * but release 1.1 wouldn't keep them right when it cancels, retries or deletes a job.
 */
export class RedisTenantJobs implements TenantJobs {
  readonly #store: RedisStore;

  constructor(store: RedisStore) {
    this.#store = store;
  }

  async list(tenant: string, { states, names, limit }: StoredFilter): Promise<StoredJob[]> {
    const hasState = ({ state }: JobSummary): boolean => states?.includes(state) ?? true;
    const ids: string[] = [];
    for await (const job of this.#newestFirst(tenant, names)) {
      if (hasState(job)) ids.push(job.id);
      if (ids.length === limit) break;
    }
    // A job may have moved on between the two reads.
    return (await this.#store.getAll(ids)).filter(hasState);
  }

  async counts(tenant: string, names?: readonly string[]): Promise<Counts> {
    const counts: Counts = {};
    for await (const { state } of this.#newestFirst(tenant, names)) counts[state] = (counts[state] ?? 0) + 1;
    return counts;
  }

  /** It reads a page at a time, so that a large tenant doesn't hold Redis up. */
  async *#newestFirst(tenant: string, names: readonly string[] | undefined): AsyncGenerator<JobSummary> {
    let before: string | undefined;
    do {
      const { jobs, last } = await this.#store.pageOfTenant(tenant, before);
      yield* jobs.filter(({ name }) => names?.includes(name) ?? true);
      before = last;
    } while (before !== undefined);
  }
}
