import { UsageError, type Captured, type Host, type Transaction } from 'ravel/plugin';
import type { Backend } from '../backend';
import type { JobHandler } from '../handlers';
import { decode, encodeError } from '../storage/encoding';
import type { Claim, Settlement } from '../storage/job-store';
import { decodeOrigin } from '../storage/origin';
import type { JobRun } from '../types';
import type { ConnectionShare } from './connection-share';
import { ConnectionWatch } from './connection-watch';

export interface AttemptNeeds {
  readonly host: Host;
  readonly backend: Backend;
  shareOf(provider: string): ConnectionShare;
}

const MAX_BACKOFF = 3_600_000;
const JITTER = 0.25;

/** The pause after a failed attempt. It doubles each time, and is up to a quarter longer at random. */
export function pauseAfter(attempt: number, backoff: number, random = Math.random()): number {
  const doubled = backoff * 2 ** Math.min(attempt - 1, 32);
  return Math.round(Math.min(doubled, MAX_BACKOFF / (1 + JITTER)) * (1 + JITTER * random));
}

/** The method's second argument. Most jobs never ask for the signal, so it is made on first use. */
class Run implements JobRun {
  readonly #source: { readonly signal: AbortSignal };
  readonly id: string;
  readonly attempt: number;

  constructor({ id, attempt }: Claim, source: { readonly signal: AbortSignal }) {
    this.#source = source;
    this.id = id;
    this.attempt = attempt;
  }

  get signal(): AbortSignal {
    return this.#source.signal;
  }
}

/** One run of a claimed job. */
export class Attempt {
  readonly #handler: JobHandler;
  readonly #needs: AttemptNeeds;
  readonly #controller = new AbortController();
  #run: Run | undefined;
  /** How far the job's own transaction has come in recording that the job is done. */
  #completion: 'none' | 'written' | 'committed' = 'none';
  #isInterrupted = false;
  /** Set if the attempt was aborted because its connection went silent. */
  #connectionError: string | undefined;

  constructor(
    readonly claim: Claim,
    handler: JobHandler,
    needs: AttemptNeeds,
  ) {
    this.#handler = handler;
    this.#needs = needs;
  }

  /** Gives what is left to record, which is nothing if the job's transaction recorded it. It never rejects. */
  async run(): Promise<Settlement | undefined> {
    const { claim } = this;
    const startedAt = performance.now();
    let context: Captured | undefined;
    try {
      context = decodeOrigin(claim.trace).context;
      await this.#call(context);
    } catch (error) {
      if (this.#completion === 'committed') return undefined;
      if (this.#isInterrupted) return { claim, state: 'ready' };
      // The line that logs the failure carries the id of the request that added the job.
      return this.#needs.host.detach(() => this.#failure(error, performance.now() - startedAt), context);
    }
    return this.#completion === 'committed' ? undefined : { claim, state: 'done' };
  }

  /** Aborts the signal and rolls the transaction back. This doesn't count as a failure. */
  interrupt(why: string): void {
    this.#isInterrupted = true;
    this.#abort(why);
  }

  /** The claim is no longer current. That is as it should be if the job's own transaction has just ended it. */
  onLeaseLost(): void {
    if (this.#completion !== 'none') return;
    const { name, log } = this.#handler;
    log.warn(
      "The job '%s' (%s) outlasted its lease, and was taken back. See 'jobs lease'.",
      name,
      this.claim.id,
    );
    this.interrupt("The job's lease has ended, and another worker may have claimed it.");
  }

  #call(context: Captured | undefined): Promise<unknown> {
    return this.#handler.endpoint.run(decode(this.claim.payload), {
      context,
      signal: this.#controller.signal,
      argument: (source) => {
        this.#run = new Run(this.claim, source);
        return this.#run;
      },
      acquire: (provider, { readOnly, signal }) => this.#needs.shareOf(provider).take(readOnly, signal),
      onBegin: (transaction) => this.#watch(transaction),
      beforeCommit: (transaction) => this.#complete(transaction),
    });
  }

  #abort(why: string): void {
    this.#controller.abort(Object.assign(new Error(why), { name: 'AbortError' }));
  }

  /** Makes the job's completion part of its own commit, which is what makes it take effect exactly once. */
  async #complete(transaction: Transaction): Promise<void> {
    const { sql } = this.#needs.backend;
    if (!sql || transaction.readOnly || !transaction.includes(sql.database.provider)) return;
    if (!(await sql.claims.complete(this.claim))) {
      throw new UsageError(
        'RAVEL_JOB_LEASE_LOST',
        `The job '${this.#handler.name}' was rolled back, because its lease had ended and it was taken back. If that happens often, raise 'jobs lease'.`,
      );
    }
    this.#completion = 'written';
    transaction.afterEnd((outcome) => {
      this.#completion = outcome === 'committed' ? 'committed' : 'none';
    });
  }

  /**
   * Lets another replica end the transaction when it takes the job back, and lets this one notice if the
   * connection goes silent.
   */
  async #watch(transaction: Transaction): Promise<void> {
    const { host, backend } = this.#needs;
    const { sql, lease } = backend;
    // Under test one connection may serve every transaction, and there is no other replica.
    if (!sql || sql.database.dialect === 'sqlite' || host.purpose === 'test') return;
    const { provider } = sql.database;
    if (!transaction.includes(provider)) return;
    const watch = new ConnectionWatch({
      sessions: sql.sessions,
      connection: host.app.db.current(provider),
      claim: this.claim,
      lease,
      detach: (work) => host.detach(work),
      onLost: () => {
        this.#connectionError = `The job's connection to the database '${provider}' stopped answering.`;
        this.#abort(this.#connectionError);
      },
    });
    // `afterEnd` alone would come behind the job's own after-commit work, which may be slow.
    void host.app.db.afterCommit(() => watch.stop());
    transaction.afterEnd(() => watch.stop());
    // Without the mark, a slow statement could not be told from a silent connection.
    if (!(await sql.sessions.mark(this.claim))) watch.stop();
  }

  #failure(thrown: unknown, elapsed: number): Settlement {
    const { claim } = this;
    const { name, log, settings } = this.#handler;
    const { attempts, backoff, timeout } = settings;
    // A timer may fire a little early by this clock.
    const isTimedOut = elapsed >= timeout / 2 && this.#run?.signal.aborted;
    const cause = isTimedOut ? `The job timed out: it ran past its timeout of ${timeout} ms.` : thrown;
    const error = encodeError(this.#connectionError ?? cause);
    const isLast = claim.attempt >= attempts;
    const text = JSON.parse(error) as string;
    log[isLast ? 'error' : 'warn'](
      "The job '%s' (%s) failed on attempt %d of %d: %s",
      name,
      claim.id,
      claim.attempt,
      attempts,
      text,
    );
    return isLast
      ? { claim, state: 'failed', error }
      : { claim, state: 'scheduled', error, delay: pauseAfter(claim.attempt, backoff) };
  }
}
