import type { JobHandler } from '../handlers';
import type { JobReference } from '../storage/job-store';

/** Tells workers of ready jobs. It may lose or repeat what it tells them, since the store has the last word. */
export interface Dispatcher {
  /** Begins to bring these handlers' jobs to this process's worker. */
  start(handlers: readonly JobHandler[]): void;
  /** Tells the workers of all replicas that the jobs have become ready. */
  announce(jobs: readonly JobReference[]): void;
  /** A poll has found ready jobs of this name, whose announcement may have been lost. */
  remind(name: string): void;
  /** Brings no more jobs to this process's worker. */
  stopDelivering(): void;
  /** Sends what it still can, and closes its connections. */
  close(): Promise<void>;
}
