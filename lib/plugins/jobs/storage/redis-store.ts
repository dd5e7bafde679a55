import type { Database } from 'ravel';
import type { Host } from 'ravel/plugin';
import {
  BATCH_SIZE,
  ENCODED_CRASH,
  STORED_STATES,
  type Counts,
  type JobOverview,
  type Claim,
  type ClaimRequest,
  type JobClaims,
  type JobRecords,
  type JobReference,
  type JobUpkeep,
  type NewJob,
  type PollResult,
  type Settlement,
  type StoredFilter,
  type StoredJob,
  type StoredState,
} from './job-store';

/** Runs an operation of the script in redis-script.ts, and gives its reply. */
export type RunScript = (operation: string, json: string) => Promise<string>;

type Fields = JobReference & Omit<StoredJob, Text> & Partial<Record<Text, string>>;
type Text = 'payload' | 'error' | 'trace';

export type JobSummary = Pick<StoredJob, 'id' | 'name' | 'state'>;

/** The sorted sets that hold the ids of one state, for some names or for all. */
const listsOf = (state: StoredState, names: readonly string[] | undefined): string[] =>
  names?.map((name) => `${state}:${name}`) ?? [state];

/** Lua writes an empty list as `{}`. */
const listOf = <T>(reply: unknown): T[] => (Array.isArray(reply) ? (reply as T[]) : []);

function fieldsOf({ delay: _, at, payload, trace, keyHash, ...rest }: NewJob): object {
  const optional = {
    payload: payload ?? undefined,
    trace: trace ?? undefined,
    keyHash: keyHash ?? undefined,
  };
  return { ...rest, ...optional, attempts: 0, runAt: at };
}

function storedJobOf({ id, name, queue, state, attempts, payload, error, trace, runAt }: Fields): StoredJob {
  return {
    id,
    name,
    queue,
    state,
    attempts,
    payload: payload ?? null,
    error: error ?? null,
    trace: trace ?? null,
    runAt: Number(runAt),
  };
}

function claimOf({ id, name, version, priority, attempts, payload, error, trace }: Fields): Claim {
  return {
    id,
    name,
    version,
    priority,
    attempt: attempts,
    isSuspect: error === ENCODED_CRASH,
    payload: payload ?? null,
    trace: trace ?? null,
  };
}

/** Outside a transaction, after-commit work runs at once, unless the caller's transaction was rolled back under it. */
function isInRolledBackWork(db: Database): boolean {
  let hasRun = false;
  void db.afterCommit(() => {
    hasRun = true;
  });
  return !hasRun;
}

/** Keeps jobs in Redis, for an app with no SQL provider. Redis can't join a transaction, so `add` follows the commit. */
export class RedisStore implements JobRecords, JobOverview, JobClaims, JobUpkeep {
  readonly #run: RunScript;
  readonly #host: Host;
  readonly #lease: number;
  /** The id that each key was promised in a transaction of this process that has not ended. */
  readonly #promised = new Map<string, string>();

  constructor(run: RunScript, host: Host, lease: number) {
    this.#run = run;
    this.#host = host;
    this.#lease = lease;
  }

  async add(job: NewJob, stored: (id: string) => void): Promise<string> {
    const { transaction, app } = this.#host;
    const store = async (id: string): Promise<string> => {
      const holder = await this.#call<string>('add', fieldsOf({ ...job, id }), job.delay);
      if (holder === id) stored(id);
      return holder;
    };
    if (!transaction && !isInRolledBackWork(app.db)) return store(job.id);
    const { keyHash } = job;
    if (keyHash === null) {
      void app.db.afterCommit(() => store(job.id));
      return job.id;
    }
    const id = this.#promised.get(keyHash) ?? job.id;
    if (transaction) {
      this.#promised.set(keyHash, id);
      transaction.afterEnd(() => this.#promised.delete(keyHash));
    }
    void app.db.afterCommit(() => store(id));
    return (await this.#call<string | false>('holder', keyHash)) || id;
  }

  async addAll(jobs: readonly NewJob[], stored: () => void): Promise<void> {
    const store = (): Promise<void> => this.#call('addAll', jobs.map(fieldsOf)).then(stored);
    if (this.#host.transaction) void this.#host.app.db.afterCommit(store);
    else await store();
  }

  async get(id: string): Promise<StoredJob | undefined> {
    const fields = await this.#call<Fields | false>('get', id);
    return fields ? storedJobOf(fields) : undefined;
  }

  async getAll(ids: readonly string[]): Promise<StoredJob[]> {
    return listOf<Fields>(await this.#call('getAll', ids)).map(storedJobOf);
  }

  /** The newest of a tenant's jobs before that id. `last` is where the next page begins, if there may be one. */
  async pageOfTenant(
    tenant: string,
    before?: string,
  ): Promise<{ jobs: JobSummary[]; last: string | undefined }> {
    const upTo = before === undefined ? '+' : `(${before}`;
    const { jobs, last } = await this.#call<{ jobs: unknown; last?: string }>(
      'pageOfTenant',
      tenant,
      upTo,
      BATCH_SIZE,
    );
    return { jobs: listOf(jobs), last };
  }

  async list({ states = STORED_STATES, names, limit }: StoredFilter): Promise<StoredJob[]> {
    const lists = states.flatMap((state) => listsOf(state, names));
    return listOf<Fields>(await this.#call('list', lists, limit)).map(storedJobOf);
  }

  counts(): Promise<Counts> {
    return this.boundedCounts();
  }

  /** Redis keeps the size of each set, so these are exact at any size. */
  boundedCounts(names?: readonly string[]): Promise<Counts> {
    return this.#call(
      'counts',
      Object.fromEntries(STORED_STATES.map((state) => [state, listsOf(state, names)])),
    );
  }

  estimatedCounts(): Promise<Counts> {
    return this.boundedCounts();
  }

  longestWait(): Promise<number> {
    return this.#call('longestWait');
  }

  async retry(id: string): Promise<JobReference | undefined> {
    return (await this.#call<JobReference | false>('retry', id)) || undefined;
  }

  cancel(id: string): Promise<boolean> {
    return this.#call('cancel', id);
  }

  async exchange(
    settlements: readonly Settlement[],
    requests: readonly ClaimRequest[],
    allowsSuspect: boolean,
  ): Promise<Claim[][]> {
    const ended = settlements.map(({ claim, ...outcome }) => ({
      id: claim.id,
      version: claim.version,
      ...outcome,
    }));
    const claims = listOf<Fields>(
      await this.#call('exchange', ended, requests, this.#lease, allowsSuspect),
    ).map(claimOf);
    return requests.map(({ names }) => claims.filter((claim) => names.includes(claim.name)));
  }

  async renew(claims: readonly Claim[]): Promise<Claim[]> {
    const held = claims.map(({ id, version }) => ({ id, version }));
    const lost = new Set(listOf<number>(await this.#call('renew', held, this.#lease)));
    return claims.filter((_, at) => lost.has(at));
  }

  async peek(name: string, limit: number): Promise<JobReference[]> {
    return listOf(await this.#call('peek', name, limit));
  }

  async poll(names: readonly string[]): Promise<PollResult> {
    const reply = await this.#call<{ ready: unknown; dueIn?: number; hasExpired: boolean }>('poll', names);
    return {
      readyNames: listOf(reply.ready),
      nextDueIn: reply.dueIn ?? Infinity,
      hasExpiredLease: reply.hasExpired,
    };
  }

  async promote(): Promise<JobReference[]> {
    return listOf(await this.#call('promote', BATCH_SIZE));
  }

  async recover(): Promise<(JobReference & { hasFailed: boolean })[]> {
    return listOf(await this.#call('recover', BATCH_SIZE));
  }

  sweep(state: StoredState, age: number): Promise<number> {
    return this.#call('sweep', state, age, BATCH_SIZE);
  }

  lastTick(name: string): Promise<{ last: number; now: number }> {
    return this.#call('lastTick', name);
  }

  tick(job: NewJob, last: number, now: number): Promise<boolean> {
    return this.#call('tick', fieldsOf(job), last, now);
  }

  async readTicks(): Promise<{ entries: Map<string, number>; now: number }> {
    const reply = await this.#call<{ flat: unknown; now: number }>('readTicks');
    const flat = listOf<string>(reply.flat);
    const entries = new Map<string, number>();
    for (let at = 0; at < flat.length; at += 2) entries.set(flat[at] as string, Number(flat[at + 1]));
    return { entries, now: reply.now };
  }

  async writeTicks(entries: ReadonlyMap<string, number>): Promise<void> {
    await this.#call('writeTicks', [...entries]);
  }

  async #call<T>(operation: string, ...args: unknown[]): Promise<T> {
    return (JSON.parse(await this.#run(operation, JSON.stringify(args))) as [T])[0];
  }
}
