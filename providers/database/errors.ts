import { UsageError } from '../../lib/app/plugin';
import { ApplicationError } from '../../lib/index';

/** A caller was refused by a pool that works, but is busy. */
export class PoolBusyError extends Error {
  override readonly name = 'PoolBusyError';
}

export const poolClosedError = (): Error => new Error('The pool has closed.');

/** The client reads this error's message. The driver's, which may name a host or a user, is only the cause. */
export function unavailable(cause: unknown): Error {
  if (cause instanceof ApplicationError.Unavailable) return cause;
  const error = new ApplicationError.Unavailable('The database is unavailable.', { cause });
  if (cause instanceof PoolBusyError) error.headers = { 'Retry-After': '1' };
  return error;
}

/** `aborted` has the cause, if a deadline ended the transaction. */
export const endedError = (aborted?: ErrorOptions): Error =>
  new UsageError(
    'RAVEL_TRANSACTION_ENDED',
    aborted
      ? 'A connection was used after its deadline had passed, and its transaction had been rolled back.'
      : 'A connection was used after its transaction had ended. Await the work, or give it a transaction of its own.',
    aborted,
  );

export const managedError = (method: string): Error =>
  new UsageError(
    'RAVEL_CONNECTION_MANAGED',
    `${method}() is not for a transaction's connection, which Ravel ends and gives back. Return to commit, or throw to roll back.`,
  );

export const rolledBackError = (cause?: unknown): Error =>
  new Error('The database has rolled the transaction back, after an error that was caught.', { cause });

/**
 * Marks a driver's error as a 503: the database refused the work because of its own state, and kept none of it.
 * It stays the driver's error, so that code which reads its `code` still can. The client doesn't see its message.
 */
export function markUnavailable(error: unknown): void {
  Object.assign(error as object, { status: 503, expose: false });
}
