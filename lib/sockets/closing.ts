import { setTimeout as sleep } from 'node:timers/promises';
import { ApplicationError, RavelError } from '../core/errors';

/** The close code that tells a client to connect again, to another replica. */
export const GOING_AWAY = 1001;
/** The milliseconds that a peer gets to answer a close frame, before its connection is cut. */
export const CLOSE_GRACE = 1000;

/** The 503 for work that arrives while the app closes. */
export const closingError = (): Error =>
  new ApplicationError.Unavailable('The server is closing. Connect again.');

/** Calls `isDone` until it returns true, for `ms` at most. Resolves to whether it did. */
export async function repeatUntil(isDone: () => boolean, ms: number): Promise<boolean> {
  const end = performance.now() + ms;
  while (!isDone()) {
    if (performance.now() >= end) return false;
    await sleep(10);
  }
  return true;
}

/** The reason of a signal that aborts because the client has left. As for a request, its status is 499. */
export const clientLeft = (): Error =>
  Object.assign(new RavelError('The client closed the connection.', 499), { name: 'AbortError' });
