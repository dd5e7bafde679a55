import { UsageError } from '../../../decorators/usage-error';
import type { Outcome, Transactions } from '../../data/transactions';

/** The transaction that the caller is in. Its members act on whichever that is at the moment of the call. */
export interface Transaction {
  readonly readOnly: boolean;
  /** Whether it has a connection of that database provider. */
  includes(provider: string): boolean;
  /** Runs work in the transaction, just before the commit. A throw rolls it back, and an undone savepoint drops it. */
  beforeCommit(work: () => unknown): void;
  /**
   * Calls the listener once the transaction has ended, after the work given to `db.afterCommit()`. The outcome is
   * `unknown` when a COMMIT was sent and then failed or got no answer, since the database may have applied it.
   */
  afterEnd(listener: (outcome: 'committed' | 'rolled back' | 'unknown') => unknown): void;
}

/** @internal */
export class CurrentTransaction implements Transaction {
  readonly #transactions: Transactions;

  constructor(transactions: Transactions) {
    this.#transactions = transactions;
  }

  get readOnly(): boolean {
    return !this.#transactions.isWritable;
  }

  includes(provider: string): boolean {
    return this.#transactions.isOpen(provider);
  }

  beforeCommit(work: () => unknown): void {
    if (!this.#transactions.beforeCommit(work)) throw outsideTransaction('beforeCommit');
  }

  afterEnd(listener: (outcome: Outcome) => unknown): void {
    if (!this.#transactions.afterEnd(listener)) throw outsideTransaction('afterEnd');
  }
}

function outsideTransaction(method: string): UsageError {
  return new UsageError(
    'RAVEL_NO_TRANSACTION',
    `transaction.${method}() was called outside the transaction, which may have ended. Call it from work that the transaction awaits.`,
  );
}
