import { UsageError, type Host, type Transaction } from 'ravel/plugin';
import { isStorableName, type Handlers, type JobHandler } from './handlers';
import type { JobMaker } from './new-job';
import { decode } from './storage/encoding';
import type {
  Counts,
  JobOverview,
  JobRecords,
  JobReference,
  NewJob,
  StoredFilter,
  StoredJob,
  StoredState,
  TenantJobs,
} from './storage/job-store';
import { decodeOrigin } from './storage/origin';
import { isRestricted, storedNamesOf } from './storage/stored-name';
import { currentTenantDigest } from './tenant';
import { JOB_STATES, type JobRecord, type JobState } from './types';

interface Needs {
  readonly host: Host;
  readonly handlers: Handlers;
  readonly maker: JobMaker;
  readonly records: JobRecords;
  readonly overview: JobOverview;
  readonly tenantJobs: TenantJobs;
  /** Called after the commit of a job that can run at once. */
  onReady(job: JobReference): void;
  /** Called after the commit of a job that is due in so many milliseconds. */
  onScheduled(delay: number): void;
}

const MAX_LIST_LENGTH = 1000;
/** A batch is written once it has this many jobs, or this many characters. Every database takes far more. */
const MAX_BATCH_LENGTH = 500;
const MAX_BATCH_SIZE = 512 * 1024;
const ID = /^[\da-f-]{36}$/;

const publicState = (state: StoredState): JobState =>
  state === 'scheduled' || state === 'ready' ? 'waiting' : state;

function publicCounts(stored: Counts): Record<JobState, number> {
  const counts = { waiting: 0, running: 0, done: 0, failed: 0, cancelled: 0 };
  for (const [state, count] of Object.entries(stored)) counts[publicState(state as StoredState)] += count;
  return counts;
}

/** Text that no job can have as its name is kept from the database, which might refuse it. */
const namesMatching = (name: string): string[] => (isStorableName(name) ? storedNamesOf(name) : []);

function* batchesOf(jobs: readonly NewJob[]): Generator<NewJob[]> {
  let batch: NewJob[] = [];
  let size = 0;
  for (const job of jobs) {
    batch.push(job);
    size += (job.payload?.length ?? 0) + (job.trace?.length ?? 0);
    if (batch.length < MAX_BATCH_LENGTH && size < MAX_BATCH_SIZE) continue;
    yield batch;
    batch = [];
    size = 0;
  }
  if (batch.length > 0) yield batch;
}

function recordOf({ id, name, queue, state, attempts, payload, error, trace, runAt }: StoredJob): JobRecord {
  return {
    id,
    name: isRestricted(name) ? (decodeOrigin(trace).name ?? name) : name,
    queue,
    state: publicState(state),
    attempts,
    payload: decode(payload),
    error: (decode(error) as string | undefined) ?? null,
    runAt: new Date(runAt),
  };
}

function readFilter(filter: unknown = {}): StoredFilter {
  const refusal = (advice: string): UsageError =>
    new UsageError('RAVEL_BAD_ARGUMENT', `jobs.list() ${advice}.`);
  const { state, name, limit = 100, ...others } = Object(filter) as Record<string, unknown>;
  if (typeof filter !== 'object' || Object.keys(others).length > 0)
    throw refusal('takes an object with any of state, name and limit');
  const known = JOB_STATES.find((each) => each === state);
  if (state !== undefined && !known) throw refusal(`needs one of ${JOB_STATES.join(', ')} for state`);
  if (name !== undefined && typeof name !== 'string') throw refusal('needs text for name');
  if (typeof limit !== 'number' || !Number.isInteger(limit) || limit < 1 || limit > MAX_LIST_LENGTH)
    throw refusal(`needs a whole number from 1 to ${MAX_LIST_LENGTH} for limit`);
  return {
    states: known && (known === 'waiting' ? ['scheduled', 'ready'] : [known]),
    names: name === undefined ? undefined : namesMatching(name),
    limit,
  };
}

/** Text of another form is the id of no job, and is kept from the database, which might refuse it. */
function isId(id: unknown, method: string): boolean {
  if (typeof id === 'string') return ID.test(id);
  throw new UsageError('RAVEL_BAD_ARGUMENT', `jobs.${method}() takes a job's id, which is a string.`);
}

function isVisible({ trace }: StoredJob): boolean {
  const tenant = currentTenantDigest();
  return tenant === undefined || decodeOrigin(trace).tenant === tenant;
}

/** Adds and inspects jobs: in a tenant only its own, and elsewhere all. `Jobs` is its public face. */
export class JobQueue {
  readonly #needs: Needs;
  /** The jobs of each transaction's events, gathered as it is about to commit. */
  readonly #gathered = new WeakMap<Transaction, NewJob[]>();
  /** The jobs of events that were emitted outside a transaction, while they are being stored. */
  readonly #storing = new Set<Promise<unknown>>();

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  add(module: unknown, method: unknown, payload: unknown, options: unknown): Promise<string> {
    const { handlers, maker, host } = this.#needs;
    const handler = handlers.find(module, method);
    const job = maker.make(handler, payload, options);
    if (host.transaction?.readOnly) {
      throw new UsageError(
        'RAVEL_JOB_READ_ONLY',
        `The job '${handler.name}' was added in a readOnly transaction, which can store nothing. Remove readOnly, or add the job from db.afterCommit().`,
      );
    }
    return this.#store(job);
  }

  /** `emit()` can't be awaited, so the job is written just before the commit. */
  addForEvent(handler: JobHandler, payload: unknown): void {
    const { maker, host } = this.#needs;
    const { transaction } = host;
    const job = maker.make(handler, payload);
    if (transaction && !transaction.readOnly)
      return transaction.beforeCommit(() => this.#gather(transaction, job));
    void host.app.db.afterCommit(() => {
      const storing = host
        .detach(() => this.#store(job))
        .catch((error: unknown) =>
          handler.log.error("The job '%s' of an event was not stored:", handler.name, error),
        )
        .finally(() => this.#storing.delete(storing));
      this.#storing.add(storing);
    });
  }

  /** Waits for the jobs that are being stored. A second call doesn't wait again for a write that is stuck. */
  async stored(): Promise<void> {
    const writes = [...this.#storing];
    this.#storing.clear();
    await Promise.all(writes);
  }

  async get(id: string): Promise<JobRecord | undefined> {
    const job = isId(id, 'get') ? await this.#needs.records.get(id) : undefined;
    return job && isVisible(job) ? recordOf(job) : undefined;
  }

  async list(given: unknown): Promise<JobRecord[]> {
    const filter = readFilter(given);
    if (filter.names?.length === 0) return [];
    const { overview, tenantJobs } = this.#needs;
    const tenant = currentTenantDigest();
    const jobs = await (tenant ? tenantJobs.list(tenant, filter) : overview.list(filter));
    return jobs.map(recordOf);
  }

  async counts(): Promise<Record<JobState, number>> {
    const { overview, tenantJobs } = this.#needs;
    const tenant = currentTenantDigest();
    return publicCounts(await (tenant ? tenantJobs.counts(tenant) : overview.counts()));
  }

  /** For the dashboard. A count over `MAX_COUNTED` may be too low. */
  async boundedCounts(name: string | undefined): Promise<Record<JobState, number>> {
    const names = name === undefined ? undefined : namesMatching(name);
    if (names?.length === 0) return publicCounts({});
    const { overview, tenantJobs } = this.#needs;
    const tenant = currentTenantDigest();
    return publicCounts(await (tenant ? tenantJobs.counts(tenant, names) : overview.boundedCounts(names)));
  }

  /** For the gauges. */
  async estimatedCounts(): Promise<Record<JobState, number>> {
    return publicCounts(await this.#needs.overview.estimatedCounts());
  }

  async retry(id: string): Promise<boolean> {
    const job = (await this.#mayChange(id, 'retry')) ? await this.#needs.records.retry(id) : undefined;
    if (job) void this.#needs.host.app.db.afterCommit(() => this.#needs.onReady(job));
    return !!job;
  }

  async cancel(id: string): Promise<boolean> {
    return (await this.#mayChange(id, 'cancel')) && this.#needs.records.cancel(id);
  }

  /** A job's tenant never changes, so it can be read ahead of the write. */
  async #mayChange(id: string, method: string): Promise<boolean> {
    if (!isId(id, method)) return false;
    return currentTenantDigest() === undefined || (await this.get(id)) !== undefined;
  }

  /**
   * Each event's job comes here by itself, so that a savepoint which was undone has dropped its own. The first
   * queues the write, which therefore runs behind all the others.
   */
  #gather(transaction: Transaction, job: NewJob): void {
    const { records } = this.#needs;
    const gathered = this.#gathered.get(transaction);
    if (gathered) {
      gathered.push(job);
      return;
    }
    const jobs = [job];
    this.#gathered.set(transaction, jobs);
    transaction.beforeCommit(async () => {
      this.#gathered.delete(transaction);
      for (const batch of batchesOf(jobs)) {
        await records.addAll(batch, () => {
          for (const { id, name, version, priority } of batch)
            this.#needs.onReady({ id, name, version, priority });
        });
      }
    });
  }

  #store(job: NewJob): Promise<string> {
    const { name, version, priority, state, delay, at } = job;
    const dueAt = at ?? Date.now() + delay;
    return this.#needs.records.add(job, (id) =>
      state === 'ready'
        ? this.#needs.onReady({ id, name, version, priority })
        : this.#needs.onScheduled(dueAt - Date.now()),
    );
  }
}
