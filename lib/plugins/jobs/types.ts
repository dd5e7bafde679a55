/** Where a job stands. A job is `waiting` before its first run, and between attempts. */
export type JobState = 'waiting' | 'running' | 'done' | 'failed' | 'cancelled';

/** @internal */
export const JOB_STATES: readonly JobState[] = ['waiting', 'running', 'done', 'failed', 'cancelled'];

/** The options of `@job`. */
export interface JobOptions {
  /** What the job is stored under. The default is `<module>.<method>`. Set it before you rename either. */
  name?: string;
  /** The group that `run jobs` and `ravel work` select it by. The default is `'default'`. */
  queue?: string;
  /** How many times it may run before it has failed for good. The default is 10. */
  attempts?: number;
  /** Milliseconds before the second attempt. The pause then doubles, up to an hour. The default is 1000. */
  backoff?: number;
  /** How many may run at once in each process. The default is 10. */
  concurrency?: number;
  /** Milliseconds after which an attempt is aborted, and has failed. The default is 300000. */
  timeout?: number;
  /** Adds the job for each of these events, in the emitter's transaction. */
  on?: string | readonly string[];
  /** Adds the job once for each tick, across all replicas. It has five fields, or six with seconds first. */
  cron?: string;
  /** The IANA time zone in which `cron` is read. The default is UTC. */
  timezone?: string;
}

/** The second argument of a `@job` method. */
export interface JobRun {
  /** The job's id, which is the same in every attempt. */
  readonly id: string;
  /** Counts from 1. */
  readonly attempt: number;
  /** Aborts at the timeout, when `close()` stops waiting, and when another worker has taken the job over. */
  readonly signal: AbortSignal;
}

/** The options of `jobs.add()`. */
export interface AddJobOptions {
  /** Milliseconds to wait before the first run. */
  delay?: number | undefined;
  /** The time of the first run, in place of `delay`. */
  at?: Date | undefined;
  /** Among due jobs of one name, higher runs first. From -1,000,000 to 1,000,000, and 0 by default. */
  priority?: number | undefined;
  /** While a job of this name and key waits for its first run, `add` gives that job's id and adds none. */
  key?: string | undefined;
}

/** A stored job. */
export interface JobRecord {
  id: string;
  name: string;
  queue: string;
  state: JobState;
  /** How many attempts have begun. */
  attempts: number;
  payload: unknown;
  /** The last failure, as text. */
  error: string | null;
  /** When its next run is due, or its last one was. */
  runAt: Date;
}

/** What `jobs.list()` selects. */
export interface JobFilter {
  state?: JobState | undefined;
  name?: string | undefined;
  /** From 1 to 1000. The default is 100. */
  limit?: number | undefined;
}
