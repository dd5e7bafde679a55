import type { SqlSetting, SqlTransactionOptions } from '../../lib/index';
import type { ConnectionQueue } from './connection-queue';
import { endedError } from './errors';
import { ignore } from './promises';

export interface BeginOptions extends SqlTransactionOptions {
  /** BEGIN is sent at once, and doesn't wait for the first statement. */
  readonly isEager?: boolean;
  /** On PostgreSQL, what each of the app's statements runs with. */
  readonly setting?: SqlSetting;
}

/** Connections of one kind, and the queue for them. `acquire` is called only with a place from the queue. */
export interface Connections {
  readonly queue: ConnectionQueue;
  acquire(): Session | Promise<Session>;
}

/** A driver's pool, as the providers see it. */
export interface Pool {
  /** A limit that the driver's own options put on the wait for a connection, in milliseconds. */
  readonly maxWait?: number | undefined;
  /** SQLite has separate connections for reading. A server's pool has one kind. */
  connectionsFor(options: BeginOptions): Connections;
  /** Rejects unless the database is usable. `inTransaction` lends it a pooled session, to check with. */
  ping(inTransaction: (check: (session: Session) => Promise<void>) => Promise<void>): Promise<void>;
  end(): Promise<void>;
}

/** Holds a session's place in the pool's queue. */
export interface SessionHolder {
  /** Called once, when the connection has gone back. */
  onRelease(): void;
  /** Begins the same transaction on another connection. It is for a session that deferred its BEGIN. */
  beginAgain(): Promise<Session>;
}

/** One database connection, from when it leaves the pool until it goes back. */
export abstract class Session {
  /** Whether the app may no longer use the connection. */
  isEnded = false;
  isReleased = false;
  /** Set once a deadline has cut the transaction off. */
  aborted: { readonly cause: unknown } | undefined;
  /** Settles once a running statement has been cancelled, and the connection closed. */
  cancelling: Promise<void> | undefined;
  /** Statements to run between the end of the transaction and the connection's return to the pool. */
  readonly cleanUp: string[] = [];
  /** Set once the transaction has begun. */
  holder: SessionHolder | undefined;
  /** The session that has taken over, after this one's connection was lost before its BEGIN. */
  replacement: Promise<Session> | undefined;

  /** What the app gets: the driver's connection, for as long as the transaction lasts. */
  abstract readonly connection: object;
  /** Whether the connection has waited in the pool, where it may have died unnoticed. */
  abstract readonly isReused: boolean;
  /** Whether a statement has been sent and not yet answered. */
  protected abstract readonly isBusy: boolean;

  /**
   * Like `commit` and the rest, it returns no promise if it had nothing to send. `queuedAt` is when the caller began
   * to wait for the pool, if it had to. A connection that has answered since then needs no check that it works.
   */
  abstract begin(options: BeginOptions, queuedAt: number): Promise<unknown> | undefined;
  /** Rejects unless the database has committed. */
  abstract commit(): Promise<unknown> | undefined;
  /** Runs one of the provider's own statements. */
  abstract run(sql: string): Promise<unknown>;
  protected abstract giveBack(isBroken: boolean): void;

  /** Asks the server to stop the running statement. It resolves once the connection may be closed. */
  protected cancelStatement(): Promise<void> {
    return Promise.resolve();
  }

  rollBack(): Promise<unknown> | undefined {
    return this.run('ROLLBACK');
  }

  setSavepoint(name: string): Promise<unknown> | undefined {
    return this.run(`SAVEPOINT ${name}`);
  }

  rollBackToSavepoint(name: string): Promise<unknown> | undefined {
    return this.run(`ROLLBACK TO SAVEPOINT ${name}`);
  }

  releaseSavepoint(name: string): Promise<unknown> | undefined {
    return this.run(`RELEASE SAVEPOINT ${name}`);
  }

  /** Takes the connection from the app, and stops the statement that is running, if there is one. */
  abort(cause: unknown): void {
    this.isEnded = true;
    this.aborted ??= { cause };
    if (this.isBusy) void this.cancel();
  }

  /** Stops the running statement and closes the connection, so that a late cancel can't hit its next user. */
  cancel(): Promise<void> {
    if (this.isReleased) return Promise.resolve();
    const close = (): void => this.release(true);
    this.cancelling ??= this.cancelStatement().then(close, close);
    return this.cancelling;
  }

  /** Gives the connection back, once. A broken one is closed, which makes the server roll back. */
  release(isBroken: boolean): void {
    this.isEnded = true;
    this.#free(isBroken);
  }

  /** Frees the place of a connection that the server closed. The app's next statement gets the driver's error. */
  noteClosed(): void {
    this.#free(true);
  }

  /** The error for a use of the connection after `isEnded`. */
  endedError(): Error {
    return endedError(this.aborted);
  }

  /**
   * A handler that is cut off may never await a statement that it has begun. So that such a statement
   * doesn't end the process, a failure after the deadline is never an unhandled rejection.
   */
  protected quietOnceAborted<T>(statement: Promise<T>): Promise<T> {
    const result: Promise<T> = statement.catch((error: unknown) => {
      if (this.aborted) result.catch(ignore);
      // The stack of a server's error leads to the socket. From here it leads to the code that awaits the statement.
      if (error instanceof Error && 'severity' in error) Error.captureStackTrace(error);
      throw error;
    });
    return result;
  }

  #free(isBroken: boolean): void {
    if (this.isReleased) return;
    this.isReleased = true;
    try {
      this.giveBack(isBroken);
    } finally {
      this.holder?.onRelease();
    }
  }
}
