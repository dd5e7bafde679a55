import type { Kernel } from '../../core/kernel';
import type { KeyValueStore } from './key-value-store';
import type { Failover } from './redis/failover';

export type StoreNeeds = Pick<Kernel, 'parameters' | 'logs' | 'status' | 'work'>;

/** What Redis and the in-process store both give the app. */
export interface Backend {
  /** The client for the app's keys. */
  readonly kvstore: KeyValueStore;
  /** The client for the framework's keys. */
  readonly own: KeyValueStore;
  /** Only Redis has one. */
  readonly failover?: Failover;
  /** Resolves once the store can be used. */
  open(): Promise<void>;
  /** Ends every connection, clones too. */
  close(): Promise<void>;
}
