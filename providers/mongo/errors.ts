import type { MongoError } from 'mongodb';

export const hasLabel = (error: unknown, label: string): boolean =>
  (error as Partial<MongoError> | undefined)?.hasErrorLabel?.(label) === true;

/** Whether an operation failed because no server, or no connection to one, could be had. */
export const isUnreachable = (error: unknown): boolean =>
  ['MongoServerSelectionError', 'MongoWaitQueueTimeoutError', 'MongoPoolClearedError'].includes(
    (error as Partial<Error> | undefined)?.name ?? '',
  );
