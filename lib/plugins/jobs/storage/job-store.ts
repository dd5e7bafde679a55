/** A waiting job is `scheduled` until its time comes, and then `ready`. So a claim never reads past delayed jobs. */
export type StoredState = (typeof STORED_STATES)[number];
export const STORED_STATES = ['scheduled', 'ready', 'running', 'done', 'failed', 'cancelled'] as const;

export type Counts = Partial<Record<StoredState, number>>;

/** A bounded count is exact up to this many jobs in a state. */
export const MAX_COUNTED = 10_000;

/**
 * The error of a job that was taken back. Such a job is a "suspect", since it may be what killed its process.
 * Suspects are known by this text, which release 1.1 stores too, so it must not change.
 */
export const CRASH =
  'The lease ended while the job was running. Its worker crashed, froze, or lost its connection.';
export const ENCODED_CRASH = JSON.stringify(CRASH);

/** The most jobs that one step of `promote`, `recover` or `sweep` takes. */
export const BATCH_SIZE = 1000;

/** One version of a job. The version rises at each claim, and whenever a claim ends, which fences off stale runs. */
export interface JobReference {
  readonly id: string;
  /** As it is stored. See stored-name.ts. */
  readonly name: string;
  readonly version: number;
  readonly priority: number;
}

/** A job to store. Its payload and trace are encoded already. */
export interface NewJob extends JobReference {
  readonly queue: string;
  readonly payload: string | null;
  readonly trace: string | null;
  /** A digest of the name and the key. */
  readonly keyHash: string | null;
  readonly state: 'scheduled' | 'ready';
  readonly delay: number;
  /** Milliseconds since 1970, in place of the delay. */
  readonly at: number | undefined;
}

/** The right to run a job, until its lease ends. */
export interface Claim extends JobReference {
  readonly attempt: number;
  readonly isSuspect: boolean;
  readonly payload: string | null;
  readonly trace: string | null;
}

export interface ClaimRequest {
  /** Stored names of one handler. */
  readonly names: readonly string[];
  readonly limit: number;
  /** It is stored with the claim, so that a replica without the handler can tell whether a crash was the last. */
  readonly maxAttempts: number;
  /** The jobs that a dispatcher has delivered. Without them, the first ready jobs are claimed. */
  readonly only: readonly JobReference[] | undefined;
}

/** How a claim ended. The state `ready` hands the job back with its attempt unspent. */
export interface Settlement {
  readonly claim: Claim;
  readonly state: 'done' | 'failed' | 'scheduled' | 'ready';
  /** Encoded already. */
  readonly error?: string;
  readonly delay?: number;
}

export interface StoredJob {
  readonly id: string;
  readonly name: string;
  readonly queue: string;
  readonly state: StoredState;
  readonly attempts: number;
  readonly payload: string | null;
  readonly error: string | null;
  readonly trace: string | null;
  readonly runAt: number;
}

export interface StoredFilter {
  readonly states: readonly StoredState[] | undefined;
  readonly names: readonly string[] | undefined;
  readonly limit: number;
}

export interface PollResult {
  /** Those of the names asked about that have a ready job. */
  readonly readyNames: string[];
  /** Milliseconds until the first scheduled job is due. */
  readonly nextDueIn: number;
  readonly hasExpiredLease: boolean;
}

/** What the app's own code does with jobs. In SQL, each of these joins the caller's transaction. */
export interface JobRecords {
  /** Gives the job's id, or that of the waiting job that has its key. `stored` is called after the commit. */
  add(job: NewJob, stored: (id: string) => void): Promise<string>;
  /** Adds jobs that have no key, in one write. `stored` is called after the commit. */
  addAll(jobs: readonly NewJob[], stored: () => void): Promise<void>;
  get(id: string): Promise<StoredJob | undefined>;
  retry(id: string): Promise<JobReference | undefined>;
  cancel(id: string): Promise<boolean>;
}

/** Reads across all jobs. Only `counts` costs more as they grow in number. */
export interface JobOverview {
  list(filter: StoredFilter): Promise<StoredJob[]>;
  counts(): Promise<Counts>;
  /** Counts the jobs of these names, or of all. A count over `MAX_COUNTED` may be too low. */
  boundedCounts(names?: readonly string[]): Promise<Counts>;
  /** A count over `MAX_COUNTED` may be an estimate. */
  estimatedCounts(): Promise<Counts>;
  /** Milliseconds for which the oldest waiting job has been due. */
  longestWait(): Promise<number>;
}

/** Reads the jobs of the tenant with that digest. The cost grows with its own jobs, and not with others'. */
export interface TenantJobs {
  list(tenant: string, filter: StoredFilter): Promise<StoredJob[]>;
  /** Counts the jobs of these names, or of all. */
  counts(tenant: string, names?: readonly string[]): Promise<Counts>;
}

/** What a worker does with jobs. All times are by the store's clock. */
export interface JobClaims {
  /**
   * Records the settlements and makes the claims in one commit. Gives a list of claims for each request.
   * It claims at most one suspect, and none unless `allowsSuspect`.
   */
  exchange(
    settlements: readonly Settlement[],
    requests: readonly ClaimRequest[],
    allowsSuspect: boolean,
  ): Promise<Claim[][]>;
  /** Extends leases, and gives the claims that are no longer current. */
  renew(claims: readonly Claim[]): Promise<Claim[]>;
  /** The ready jobs that are first in line. */
  peek(name: string, limit: number): Promise<JobReference[]>;
}

/** What keeps the store moving, whichever replica does it. */
export interface JobUpkeep {
  poll(names: readonly string[]): Promise<PollResult>;
  /** Makes due jobs ready. */
  promote(): Promise<JobReference[]>;
  /** Takes jobs back whose lease has ended. Each fails if that was its last attempt, and is otherwise ready. */
  recover(): Promise<(JobReference & { readonly hasFailed: boolean })[]>;
  /** Deletes jobs that have been in a final state for `age` milliseconds, and says how many. */
  sweep(state: StoredState, age: number): Promise<number>;
  /** The time of a cron job's last tick, which at the first call is now. */
  lastTick(name: string): Promise<{ last: number; now: number }>;
  /** Moves the last tick on and adds the job, unless another replica has moved it first. */
  tick(job: NewJob, last: number, now: number): Promise<boolean>;
  /** Every entry of the last ticks, which hold facts about the schedules too. */
  readTicks(): Promise<{ entries: Map<string, number>; now: number }>;
  writeTicks(entries: ReadonlyMap<string, number>): Promise<void>;
}

/** Where jobs and their states are kept. */
export interface JobStore {
  readonly records: JobRecords;
  readonly overview: JobOverview;
  readonly tenantJobs: TenantJobs;
  readonly claims: JobClaims;
  readonly upkeep: JobUpkeep;
}
