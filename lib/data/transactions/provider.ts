import type { TransactionOptions } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import { needsOf, type App as Ravel, type Kernel } from '../../core/kernel';
import type { Logger } from '../../core/logging';

interface Needs extends Pick<Kernel, 'logs'> {
  readonly transactions: { register(provider: DatabaseProvider): void };
}

/** A serialisation failure and a deadlock, as SQLSTATE. */
const CONFLICT_STATES: readonly unknown[] = ['40001', '40P01'];

/** The second argument of `getTransactionConnection`, for a provider that sets `supports.cancel`. */
export interface TransactionControl {
  /**
   * The listener is called at most once, when a deadline cancels the transaction. It should stop the wait for
   * a connection or the running statement, and refuse later statements. A connection that was handed out
   * still gets its one `exitTransaction` call. The listener may be called after that, and must then do nothing.
   */
  onCancel(listener: (reason: Error) => void): void;
  /** Whether the client that the transaction serves has left. A pool under overload may refuse it first. */
  readonly isAbandoned: boolean;
}

/** Connects an app to one database. Constructing one registers it. */
export abstract class DatabaseProvider<Connection = unknown> {
  /** What `@transaction` and `ctx.transaction` call it. */
  declare readonly name: string;
  declare readonly log: Logger;
  /** The same as `log`. */
  declare readonly $log: Logger;
  /** The options that `getTransactionConnection` honours. Asking for any other is an error. */
  declare readonly supports?: {
    readonly isolation?: readonly NonNullable<TransactionOptions['isolation']>[];
    readonly readOnly?: boolean;
    /** False if it runs one transaction at a time, so that a second inside the first is refused. */
    readonly concurrency?: boolean;
    /** True if it takes a `TransactionControl`, and stops a cancelled transaction's statements itself. */
    readonly cancel?: boolean;
  };

  constructor(app: Ravel, name: string) {
    const { logs, transactions } = needsOf<Needs>(app, new.target.name);
    // A subclass may have a getter for its name.
    if (!('name' in new.target.prototype)) this.name = name;
    if (typeof this.name !== 'string' || !this.name) {
      throw new UsageError(
        'RAVEL_BAD_ARGUMENT',
        `${new.target.name} needs a name as its second argument, such as 'postgres'.`,
      );
    }
    this.log = this.$log = logs.logger(this.name);
    transactions.register(this);
  }

  /** Opens the pool: at `listen()`, or at first use if that is earlier. */
  prelisten(_app: Ravel): void | Promise<void> {}

  /** Resolves to a connection with a transaction begun. If it rejects, it has kept no connection. */
  abstract getTransactionConnection(
    options: Pick<TransactionOptions, 'isolation' | 'readOnly'>,
    control?: TransactionControl,
  ): Promise<Connection>;

  /** Commits or rolls back, then releases the connection whatever happened. It rejects if the commit failed. */
  abstract exitTransaction(connection: Connection, shouldCommit: boolean): Promise<unknown>;

  /** Closes the pool, after the last request. */
  end(_app: Ravel): void | Promise<void> {}

  /** Sets a savepoint. The name is a plain SQL identifier. */
  enterSavepoint?(connection: Connection, name: string): Promise<unknown>;

  /** Releases a savepoint, having rolled back to it unless its work is to be kept. */
  exitSavepoint?(connection: Connection, name: string, shouldKeep: boolean): Promise<unknown>;

  /** Rejects while the database is down. The readiness check calls it. */
  ping?(): Promise<unknown>;

  /** Whether the error is a conflict that undid the transaction, so that `retries` may run it again. */
  isRetryable(error: unknown): boolean {
    const { code, sqlState } = Object(error) as { code?: unknown; sqlState?: unknown };
    return (
      CONFLICT_STATES.includes(code) || CONFLICT_STATES.includes(sqlState) || code === 'ER_LOCK_DEADLOCK'
    );
  }
}
