import type { MongoError } from 'mongodb';
import { ApplicationError } from '../../lib/index';
import { PoolBusyError } from '../database/connection-queue';

export const hasLabel = (error: unknown, label: string): boolean =>
  (error as Partial<MongoError> | undefined)?.hasErrorLabel?.(label) === true;

/** The client reads this error's message. The driver's, which may name a host or a user, is only the cause. */
export function unavailable(cause: unknown): Error {
  const error = new ApplicationError.Unavailable('The database is unavailable.', { cause });
  if (cause instanceof PoolBusyError) error.headers = { 'Retry-After': '1' };
  return error;
}

/** Whether an operation failed because no server, or no connection to one, could be had. */
export const isUnreachable = (error: unknown): boolean =>
  ['MongoServerSelectionError', 'MongoWaitQueueTimeoutError', 'MongoPoolClearedError'].includes(
    (error as Partial<Error> | undefined)?.name ?? '',
  );

/** Settles as the work does, unless the time runs out first. */
export function within<T>(milliseconds: number, work: Promise<T>, what: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(
      () => reject(new Error(`${what} took more than ${milliseconds} ms.`)),
      milliseconds,
    );
    void work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
