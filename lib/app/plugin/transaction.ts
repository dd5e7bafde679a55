import { UsageError } from '../../../decorators/usage-error';
import type { Outcome, Transactions } from '../../data/transactions';

/** A transaction, as a plugin joins it. It is one object for as long as it lasts, so it can be the key of a WeakMap. */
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

type OpenTransaction = NonNullable<Transactions['level']>['transaction'];

class TransactionView implements Transaction {
  readonly #transactions: Transactions;
  readonly #transaction: OpenTransaction;

  constructor(transactions: Transactions, transaction: OpenTransaction) {
    this.#transactions = transactions;
    this.#transaction = transaction;
  }

  get readOnly(): boolean {
    return !!this.#transaction.options.readOnly;
  }

  includes(provider: string): boolean {
    return this.#transaction.includes(provider);
  }

  beforeCommit(work: () => unknown): void {
    this.#assertInside('beforeCommit');
    this.#transactions.beforeCommit(work);
  }

  afterEnd(listener: (outcome: Outcome) => unknown): void {
    this.#assertInside('afterEnd');
    this.#transactions.afterEnd(listener);
  }

  #assertInside(method: string): void {
    if (this.#transactions.level?.transaction === this.#transaction) return;
    throw new UsageError(
      'RAVEL_NO_TRANSACTION',
      `transaction.${method}() was called outside the transaction, which may have ended. Call it from work that the transaction awaits.`,
    );
  }
}

const views = new WeakMap<OpenTransaction, Transaction>();

/** @internal */
export function currentTransaction(transactions: Transactions): Transaction | undefined {
  const open = transactions.level?.transaction;
  if (!open) return undefined;
  if (!views.has(open)) views.set(open, new TransactionView(transactions, open));
  return views.get(open);
}
