import { ApplicationError } from 'ravel';

export const messageOf = (thrown: unknown): string =>
  thrown instanceof Error ? thrown.message : String(thrown);

/** The 503 for a Redis that can't serve. The cause goes to the log, and not to the client. */
export const outage = (cause: unknown): Error =>
  new ApplicationError.Unavailable('The store is unavailable. Try again shortly.', { cause });
