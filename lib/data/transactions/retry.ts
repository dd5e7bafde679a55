import type { DataSource } from './data-source';

const MAX_CAUSE_DEPTH = 8;
const FIRST_PAUSE = 20;
const MAX_PAUSE = 1000;

/** Whether any of the errors, or of their causes, is a deadlock or a serialisation failure. */
export function isConflict(errors: readonly unknown[], sources: readonly DataSource[]): boolean {
  return errors.some((error) => {
    for (let depth = 0; error && depth < MAX_CAUSE_DEPTH; depth++) {
      if (sources.some(({ provider }) => provider.isRetryable(error))) return true;
      error = (error as Error).cause;
    }
    return false;
  });
}

/** Waits for a random time, so that the transactions that collided don't meet again. */
export function backOff(attempt: number): Promise<void> {
  const maxPause = Math.min(FIRST_PAUSE * 2 ** attempt, MAX_PAUSE);
  return new Promise((resolve) => setTimeout(resolve, Math.random() * maxPause));
}
