import type { Transactions } from '../../../data/transactions';
import {
  BATCH_SIZE,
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

type Fields = JobReference & Omit<StoredJob, 'payload' | 'error'> & Partial<Record<Text, string>>;
type Text = 'payload' | 'error' | 'trace';

const STATES: readonly StoredState[] = ['scheduled', 'ready', 'running', 'done', 'failed', 'cancelled'];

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

function storedJobOf({ id, name, queue, state, attempts, payload, error, runAt }: Fields): StoredJob {
  return {
    id,
    name,
    queue,
    state,
    attempts,
    payload: payload ?? null,
    error: error ?? null,
    runAt: Number(runAt),
  };
}

function claimOf({ id, name, version, priority, attempts, payload, trace }: Fields): Claim {
  return { id, name, version, priority, attempt: attempts, payload: payload ?? null, trace: trace ?? null };
}

/** Keeps jobs in Redis, for an app with no SQL provider. Redis can't join a transaction, so `add` follows the commit. */
export class RedisStore implements JobRecords, JobClaims, JobUpkeep {
  readonly #run: RunScript;
  readonly #transactions: Transactions;
  readonly #lease: number;
  /** The id that each key was promised in a transaction of this process that has not ended. */
  readonly #promised = new Map<string, string>();

  constructor(run: RunScript, transactions: Transactions, lease: number) {
    this.#run = run;
    this.#transactions = transactions;
    this.#lease = lease;
  }

  async add(job: NewJob, stored: (id: string) => void): Promise<string> {
    const transactions = this.#transactions;
    const store = async (id: string): Promise<string> => {
      const holder = await this.#call<string>('add', fieldsOf({ ...job, id }), job.delay);
      if (holder === id) stored(id);
      return holder;
    };
    if (!transactions.isOpen() && !transactions.scope?.wasRolledBack) return store(job.id);
    const { keyHash } = job;
    if (keyHash === null) {
      void transactions.db.afterCommit(() => store(job.id));
      return job.id;
    }
    const id = this.#promised.get(keyHash) ?? job.id;
    if (transactions.afterEnd(() => this.#promised.delete(keyHash))) this.#promised.set(keyHash, id);
    void transactions.db.afterCommit(() => store(id));
    return (await this.#call<string | false>('holder', keyHash)) || id;
  }

  async get(id: string): Promise<StoredJob | undefined> {
    const fields = await this.#call<Fields | false>('get', id);
    return fields ? storedJobOf(fields) : undefined;
  }

  async list({ states = STATES, name, limit }: StoredFilter): Promise<StoredJob[]> {
    const lists = states.map((state) => (name === undefined ? state : `${state}:${name}`));
    return listOf<Fields>(await this.#call('list', lists, limit)).map(storedJobOf);
  }

  counts(): Promise<Record<StoredState, number>> {
    return this.#call('counts', STATES);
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

  async exchange(settlements: readonly Settlement[], requests: readonly ClaimRequest[]): Promise<Claim[][]> {
    const ended = settlements.map(({ claim: { id, version }, ...outcome }) => ({ id, version, ...outcome }));
    const claims = listOf<Fields>(await this.#call('exchange', ended, requests, this.#lease)).map(claimOf);
    return requests.map(({ name }) => claims.filter((claim) => claim.name === name));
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

  async recover(error: string): Promise<(JobReference & { hasFailed: boolean })[]> {
    return listOf(await this.#call('recover', error, BATCH_SIZE));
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

  async #call<T>(operation: string, ...args: unknown[]): Promise<T> {
    return (JSON.parse(await this.#run(operation, JSON.stringify(args))) as [T])[0];
  }
}
