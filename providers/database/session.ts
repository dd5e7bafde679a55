import { ApplicationError, type TransactionOptions } from '../../lib/index';
import { PoolBusyError, type ConnectionQueue } from './connection-queue';
import { misuse } from './misuse';

export type BeginOptions = Pick<TransactionOptions, 'isolation' | 'readOnly'> & {
  /** @internal For migrations on SQLite, which can turn its foreign keys off only before a transaction begins. */
  foreignKeys?: false;
  /** @internal The work is one statement, which may be sent with no BEGIN and COMMIT. */
  readonly isAlone?: boolean;
  /** @internal BEGIN is sent at once, and doesn't wait for the first statement. */
  readonly isEager?: boolean;
};

/** Connections of one kind, and the queue for them. `acquire` is called only with a place from the queue. */
export interface Connections {
  readonly queue: ConnectionQueue;
  acquire(): Session | Promise<Session>;
}

/** A driver's pool, as the providers see it. */
export interface Pool {
  /** A limit that the driver's own options put on the wait for a connection, in milliseconds. */
  readonly longestWait?: number | undefined;
  /** SQLite has separate connections for reading. A server's pool has one kind. */
  connectionsFor(options: BeginOptions): Connections;
  /** Rejects unless the database is usable. `inTransaction` lends it a pooled session, to check with. */
  ping(inTransaction: (check: (session: Session) => Promise<void>) => Promise<void>): Promise<void>;
  end(): Promise<void>;
}

/** Stands between the app and one call of a driver's method. `call` makes the call, with `args` as they then are. */
type Intercept = (method: string | symbol, args: unknown[], call: () => unknown) => unknown;

/** An object that looks like the driver's own, with each call of a method passed through `intercept`. */
export function intercepted<T extends object>(target: T, intercept: Intercept): T {
  const proxy: T = new Proxy(target, {
    get(_, key): unknown {
      const member = target[key as keyof T];
      if (typeof member !== 'function' || key in Object.prototype) return member;
      return (...args: unknown[]): unknown => {
        const result = intercept(key, args, () => Reflect.apply(member, target, args));
        return result === target ? proxy : result;
      };
    },
  });
  return proxy;
}

export const ignore = (): void => {};

/** What holds a place in the pool for a session. */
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

  /** This and the ending of a transaction return no promise when they had nothing to send. */
  abstract begin(options: BeginOptions): Promise<unknown> | undefined;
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

  releaseSavepoint(name: string): Promise<unknown> {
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
    return (this.cancelling ??= this.cancelStatement().then(close, close));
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

export const endedError = (aborted?: ErrorOptions): Error =>
  misuse(
    'RAVEL_TRANSACTION_ENDED',
    aborted
      ? 'A connection was used after its deadline had passed, and its transaction had been rolled back.'
      : 'A connection was used after its transaction had ended. Await the work, or give it a transaction of its own.',
    aborted,
  );

/** The client reads this error's message. The driver's, which may name a host or a user, is only the cause. */
export function unavailable(cause: unknown): Error {
  const error = new ApplicationError.Unavailable('The database is unavailable.', { cause });
  if (cause instanceof PoolBusyError) error.headers = { 'Retry-After': '1' };
  return error;
}

/** The error for a lone write that got no answer. As with a COMMIT that got none, it may have been applied. */
export const unknownOutcome = (cause: Error): Error =>
  Object.assign(new Error(`A write may or may not have been applied: ${cause.message}`, { cause }), {
    isOutcomeUnknown: true,
  });

export const managedError = (method: string): Error =>
  misuse(
    'RAVEL_CONNECTION_MANAGED',
    `${method}() is not for a transaction's connection, which Ravel ends and gives back. Return to commit, or throw to roll back.`,
  );

export const rolledBackError = (cause?: unknown): Error =>
  new Error('The database has rolled the transaction back, after an error that was caught.', { cause });
