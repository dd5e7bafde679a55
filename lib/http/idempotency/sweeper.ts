import { messageOf } from '../../core/errors';
import type { KeyTable } from './key-table';
import type { IdempotencyNeeds } from './needs';

const MIN_PAUSE = 1000;
const MAX_PAUSE = 60_000;
/** Keys are deleted in small transactions, so that requests don't wait long for a connection or a lock. */
const BATCH_SIZE = 200;

/** Deletes expired keys. It only frees space: a key stops counting when it expires, swept or not. */
export class Sweeper {
  readonly #needs: IdempotencyNeeds;
  readonly #table: KeyTable;
  #pause = MAX_PAUSE;
  #timer: NodeJS.Timeout | undefined;
  #isStopped = false;
  #isFailing = false;

  constructor(needs: IdempotencyNeeds, table: KeyTable) {
    this.#needs = needs;
    this.#table = table;
  }

  /** Sweeps often enough for a route whose keys last this many seconds. */
  noteExpiry(seconds: number): void {
    this.#pause = Math.max(MIN_PAUSE, Math.min(this.#pause, seconds * 1000));
  }

  /** Requests call this too, since an app may be served without `listen()`. */
  start(): void {
    if (this.#timer || this.#isStopped) return;
    this.#timer = this.#needs.work.begin(() => setTimeout(() => void this.#tick(), this.#pause).unref());
  }

  stop(): void {
    this.#isStopped = true;
    clearTimeout(this.#timer);
  }

  async #tick(): Promise<void> {
    await this.#sweep();
    if (!this.#isStopped) this.#timer?.refresh();
  }

  async #sweep(): Promise<void> {
    const { transactions, parameters, logs } = this.#needs;
    // A test's rollback would undo the sweep.
    if (transactions.isSandboxed || parameters.get('always rollback transactions')) return;
    try {
      await this.#table.tables.ensure();
      // The pause lets requests in between batches, which on SQLite never yield to the event loop.
      while (!this.#isStopped && (await this.#table.deleteExpired(BATCH_SIZE)) === BATCH_SIZE)
        await new Promise(setImmediate);
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing && !this.#isStopped)
        logs.root.warn(
          'Expired idempotency keys could not be deleted, which will be retried: %s',
          messageOf(error),
        );
      this.#isFailing = true;
    }
  }
}
