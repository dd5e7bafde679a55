import { BaseInvocation } from '../../core/kernel';
import type { Carried } from '../../core/unit-of-work';
import { decode } from './storage/encoding';
import type { Claim } from './storage/job-store';
import { decodeOrigin } from './storage/origin';
import type { JobRun } from './types';

/** Most jobs never ask for the signal, so it is made on first use. */
class Run implements JobRun {
  readonly #invocation: JobInvocation;
  readonly id: string;
  readonly attempt: number;

  constructor(invocation: JobInvocation) {
    this.#invocation = invocation;
    this.id = invocation.claim.id;
    this.attempt = invocation.claim.attempt;
  }

  get signal(): AbortSignal {
    return this.#invocation.signal;
  }
}

/** One attempt at a job, as its steps see it. */
export class JobInvocation extends BaseInvocation {
  /** Whether the job's own transaction has written its completion, which may yet be rolled back. */
  isCompleting = false;
  /** Whether the job's own transaction has committed its completion, so that nothing is left to record. */
  isCompleted = false;
  /** Set if the attempt was aborted because its connection went silent. */
  connectionError: string | undefined;
  /** The context values and request id of the work that added the job. */
  readonly carried: Carried | undefined;

  constructor(readonly claim: Claim) {
    super(decode(claim.payload));
    const { trace, carried } = decodeOrigin(claim.trace);
    this.traceCarrier = trace;
    this.carried = carried;
  }

  /** The handler's arguments. With `@validate`, the payload is the schema's output. */
  get arguments(): [unknown, JobRun] {
    return [this.input === undefined ? this.data : (this.input as { body: unknown }).body, new Run(this)];
  }
}
