import type { MongoError } from 'mongodb';

export const hasLabel = (error: unknown, label: string): boolean =>
  (error as Partial<MongoError> | undefined)?.hasErrorLabel?.(label) === true;

/** Whether an operation failed because no server, or no connection to one, could be had. */
export const isUnreachable = (error: unknown): boolean =>
  ['MongoServerSelectionError', 'MongoWaitQueueTimeoutError', 'MongoPoolClearedError'].includes(
    (error as Partial<Error> | undefined)?.name ?? '',
  );

/** The server is shutting down, is no longer the primary, or is out of disk space. */
const OUTAGE_CODES: readonly unknown[] = [91, 189, 10107, 11600, 11602, 13435, 13436, 14031];

/** Whether an operation failed because of the server's state, or because the server didn't answer in time. */
export function isOutage(error: unknown): boolean {
  const { name, code } = Object(error) as Partial<MongoError>;
  return name === 'MongoNetworkTimeoutError' || OUTAGE_CODES.includes(code);
}
