import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { ClientSession, Db, MongoClient } from 'mongodb';
import { endedError, markUnavailable, unavailable } from '../database/errors';
import { ignore, within } from '../database/promises';
import { hasLabel, isOutage, isUnreachable } from './errors';
import { joinedDb, type JoinableTransaction } from './joined-db';

/** For how many milliseconds a commit whose result is unknown is asked about. An election takes about 12 s. */
const MAX_COMMIT_TIME = 30_000;
const COMMIT_RETRY_DELAY = 100;
/** The milliseconds that the server gets to stop a cancelled transaction, before its place is given up anyway. */
const KILL_TIMEOUT = 500;

/** One transaction, from its start until its session has ended. */
export class MongoTransaction implements JoinableTransaction {
  readonly #client: MongoClient;
  readonly #timeout: number;
  readonly #controller = new AbortController();
  #onEnd: ((wasServed: boolean) => void) | undefined;
  /** Settles when the latest operation has. */
  #latestOperation: Promise<unknown> = Promise.resolve();
  #isEnded = false;
  #cancelling: Promise<void> | undefined;
  /** The first error from the server, which aborts a transaction even if the app catches it. */
  #failure: Error | undefined;

  readonly session: ClientSession;
  readonly connection: Db & { readonly session: ClientSession };

  constructor(client: MongoClient, timeout: number, onEnd: (wasServed: boolean) => void) {
    this.#client = client;
    this.#timeout = timeout;
    this.#onEnd = onEnd;
    this.session = client.startSession();
    this.session.startTransaction({
      readConcern: { level: 'snapshot' },
      readPreference: 'primary',
      // A commit that only the primary has is lost if that primary fails.
      writeConcern: { w: 'majority', ...client.writeConcern },
    });
    this.connection = joinedDb(client.db(), this);
    // Each open cursor listens to the signal.
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  get isFinished(): boolean {
    return this.#isEnded && !this.signal.aborted;
  }

  assertOpen(): void {
    if (this.#isEnded) throw endedError(this.signal.aborted ? { cause: this.signal.reason } : undefined);
  }

  /** Runs an operation after those before it, since the driver can't run a transaction's operations side by side. */
  async enqueue<T>(operation: () => Promise<T>): Promise<T> {
    this.assertOpen();
    const result = this.#latestOperation.then(() => {
      // Once the session has left its transaction, the driver would run the operation by itself, and keep its write.
      if (this.signal.aborted) this.assertOpen();
      return operation();
    });
    this.#latestOperation = result.catch(ignore);
    try {
      return await result;
    } catch (error) {
      if (error instanceof Error && /^Mongo(Server|BulkWrite)Error$/.test(error.name))
        this.#failure ??= error;
      if (isOutage(error)) markUnavailable(error);
      throw isUnreachable(error) ? unavailable(error) : error;
    }
  }

  async commit(): Promise<void> {
    try {
      this.assertOpen();
      this.#isEnded = true;
      await this.#latestOperation;
      if (this.signal.aborted) this.assertOpen();
      await this.#commitUntilKnown();
    } catch (error) {
      if (!this.#failure || hasLabel(error, 'UnknownTransactionCommitResult')) throw error;
      // The commit's own error is always marked as worth a retry. The first failure tells whether that is so.
      throw new Error('MongoDB aborted the transaction when one of its operations failed.', {
        // eslint-disable-next-line preserve-caught-error
        cause: this.#failure,
      });
    } finally {
      await this.#end();
    }
  }

  async rollBack(): Promise<void> {
    this.#isEnded = true;
    // An operation that the app did not await must reach the server first, or it would begin the transaction anew.
    const aborting = this.#latestOperation.then(() =>
      this.signal.aborted ? undefined : this.session.endSession(),
    );
    await (this.#cancelling ??
      within(this.#timeout, aborting, 'The abort').catch((error: Error) => this.cancel(error)));
    await this.#end();
  }

  /** Stops the running operation, here and on the server, and refuses later ones. It never rejects. */
  cancel(reason: Error): Promise<void> {
    if (!this.#onEnd) return Promise.resolve();
    this.#isEnded = true;
    this.#cancelling ??= this.#kill(reason);
    return this.#cancelling;
  }

  async #kill(reason: Error): Promise<void> {
    const { session } = this;
    // A dirty session is not used again, so a kill that arrives late can't hit another transaction.
    if (!session.hasEnded) session.serverSession.isDirty = true;
    const { id } = session;
    this.#controller.abort(reason);
    const killing = this.#client.db('admin').command({ killSessions: [id] }, { timeoutMS: this.#timeout });
    await within(KILL_TIMEOUT, Promise.allSettled([killing, session.endSession()]), 'The kill').catch(ignore);
    this.#release(false);
  }

  async #commitUntilKnown(): Promise<void> {
    const deadline = Date.now() + MAX_COMMIT_TIME;
    for (;;) {
      try {
        return await this.session.commitTransaction();
      } catch (error) {
        // Sending the commit again is safe: the server answers with what became of the first one.
        const mayAsk = hasLabel(error, 'UnknownTransactionCommitResult') && !this.signal.aborted;
        if (!mayAsk || Date.now() > deadline) throw error;
      }
      await sleep(COMMIT_RETRY_DELAY);
    }
  }

  async #end(): Promise<void> {
    await (this.#cancelling ?? this.session.endSession().catch(ignore));
    this.#release(true);
  }

  #release(wasServed: boolean): void {
    const onEnd = this.#onEnd;
    this.#onEnd = undefined;
    onEnd?.(wasServed);
  }
}
