import { setTimeout as sleep } from 'node:timers/promises';
import { ApplicationError } from '../core/errors';

// WebSocket close codes.
export const GOING_AWAY = 1001;
export const POLICY_VIOLATION = 1008;
export const MESSAGE_TOO_BIG = 1009;
export const INTERNAL_ERROR = 1011;
export const TRY_AGAIN_LATER = 1013;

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

/** Whether work ended because its signal aborted. */
export const isAbortError = (error: unknown): boolean => (error as Error | null)?.name === 'AbortError';
