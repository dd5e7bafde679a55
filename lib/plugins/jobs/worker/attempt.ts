import type { Deadlines } from '../../../operations/deadlines';
import type { Carried } from '../../../core/unit-of-work';
import type { JobHandler } from '../handlers';
import { JobInvocation } from '../invocation';
import { encodeError } from '../storage/encoding';
import type { Claim, Settlement } from '../storage/job-store';

/** Runs work as a new unit of work, which has only what the job carries. */
export type BeginWork = <T>(work: () => T, carried: Carried | undefined) => T;

const MAX_PAUSE = 3_600_000;
const JITTER = 0.25;

/** The pause after a failed attempt. It doubles each time, and is up to a quarter longer at random. */
export function pauseAfter(attempt: number, backoff: number, random = Math.random()): number {
  const doubled = backoff * 2 ** Math.min(attempt - 1, 32);
  return Math.round(Math.min(doubled, MAX_PAUSE / (1 + JITTER)) * (1 + JITTER * random));
}

/** One run of a claimed job. */
export class Attempt {
  readonly #handler: JobHandler;
  readonly #deadlines: Pick<Deadlines, 'cancel'>;
  #invocation: JobInvocation | undefined;
  #isInterrupted = false;

  constructor(
    readonly claim: Claim,
    handler: JobHandler,
    deadlines: Pick<Deadlines, 'cancel'>,
  ) {
    this.#handler = handler;
    this.#deadlines = deadlines;
  }

  /** Gives what is left to record, which is nothing if the job's transaction recorded it. It never rejects. */
  async run(begin: BeginWork): Promise<Settlement | undefined> {
    let invocation: JobInvocation;
    try {
      invocation = new JobInvocation(this.claim);
    } catch (error) {
      return this.#failure(error, 0);
    }
    this.#invocation = invocation;
    return begin(() => this.#call(invocation), invocation.carried);
  }

  /** Aborts the signal and rolls the transaction back. This doesn't count as a failure. */
  interrupt(why: string): void {
    this.#isInterrupted = true;
    const reason = Object.assign(new Error(why), { name: 'AbortError' });
    if (this.#invocation) this.#deadlines.cancel(this.#invocation, reason);
  }

  /** The claim is no longer current. That is as it should be if the job's own transaction has just ended it. */
  onLeaseLost(): void {
    if (this.#invocation?.isCompleting) return;
    const { name, log } = this.#handler;
    log.warn(
      "The job '%s' (%s) outlasted its lease, and was taken back. See 'jobs lease'.",
      name,
      this.claim.id,
    );
    this.interrupt("The job's lease has ended, and another worker may have claimed it.");
  }

  async #call(invocation: JobInvocation): Promise<Settlement | undefined> {
    const { claim } = this;
    const startedAt = performance.now();
    try {
      await this.#handler.run(invocation);
    } catch (error) {
      if (invocation.isCompleted) return undefined;
      if (this.#isInterrupted) return { claim, state: 'ready' };
      return this.#failure(error, performance.now() - startedAt);
    }
    return invocation.isCompleted ? undefined : { claim, state: 'done' };
  }

  #failure(thrown: unknown, elapsed: number): Settlement {
    const { claim } = this;
    const { name, log, settings } = this.#handler;
    const { attempts, backoff, timeout } = settings;
    // A timer may fire a little early by this clock.
    const isTimedOut = elapsed >= timeout / 2 && this.#invocation?.signal.aborted;
    const error = encodeError(
      this.#invocation?.connectionError ??
        (isTimedOut ? `The job timed out: it ran past its timeout of ${timeout} ms.` : thrown),
    );
    const isLast = claim.attempt >= attempts;
    log[isLast ? 'error' : 'warn'](
      "The job '%s' (%s) failed on attempt %d of %d: %s",
      name,
      claim.id,
      claim.attempt,
      attempts,
      JSON.parse(error) as string,
    );
    return isLast
      ? { claim, state: 'failed', error }
      : { claim, state: 'scheduled', error, delay: pauseAfter(claim.attempt, backoff) };
  }
}
