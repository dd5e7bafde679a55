import { BaseInvocation, type TraceCarrier } from '../kernel';
import { decode } from './storage/encoding';
import type { Claim } from './storage/job-store';
import type { JobRun } from './types';

/** One attempt at a job, as its steps see it. */
export class JobInvocation extends BaseInvocation {
  /** Whether the job's own transaction has written its completion, which may yet be rolled back. */
  isCompleting = false;
  /** Whether the job's own transaction has committed its completion, so that nothing is left to record. */
  isCompleted = false;

  constructor(readonly claim: Claim) {
    super(decode(claim.payload));
    this.traceCarrier = decode(claim.trace) as TraceCarrier | undefined;
  }

  /** The handler's arguments. With `@validate`, the payload is the schema's output. */
  get arguments(): [unknown, JobRun] {
    const signal = (): AbortSignal => this.signal;
    const run = {
      id: this.claim.id,
      attempt: this.claim.attempt,
      // Most jobs never ask for the signal, so it is made on first use.
      get signal(): AbortSignal {
        return signal();
      },
    };
    return [this.input === undefined ? this.data : (this.input as { body: unknown }).body, run];
  }
}
