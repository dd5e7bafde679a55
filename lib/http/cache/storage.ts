import type { CachedResponse } from './cached-response';

/** A request that found no stored response, before its handler runs. */
export interface Miss {
  readonly key: string;
  readonly tags: readonly string[];
  /** Milliseconds for which the response is to be kept. */
  readonly lifetime: number;
  /** When the request began, by the storage's `now()`, if the app's code may have read data since then. */
  readonly since: number | undefined;
}

/** The right to store one response, for as long as none of its tags is invalidated. No method rejects. */
export interface Claim {
  /** Equal for misses that can share a response: those for one key, with no invalidation between them. */
  readonly id: string;
  /**
   * Waits while another replica runs the handler, and gives the response that it `stored`, if any. With
   * `isLocked`, other replicas wait for this one until `release()`.
   */
  lock(): Promise<{ isLocked: boolean; stored?: CachedResponse | undefined }>;
  /** Stores the response. Resolves to whether waiting requests may be given it. */
  save(entry: CachedResponse): Promise<boolean>;
  release(): void;
}

/** How a write ended. With `invalidated`, the caller has already invalidated its tags. */
export type WriteOutcome = 'committed' | 'rolled back' | 'invalidated' | 'unknown';

/** An invalidation whose write is about to commit. */
export interface PendingInvalidation {
  /** Must be called once, with how the write ended. It never rejects. */
  finish(outcome: WriteOutcome): void | Promise<void>;
}

/** Where responses are kept. When the store fails, a request is a miss, and never fails itself. */
export interface ResponseStorage {
  /** The storage's clock, for a miss's `since`. */
  now(): number;
  /** `undefined` is a miss. `null` means that nothing can be found or stored just now. */
  find(
    key: string,
    tags: () => string[],
  ): CachedResponse | undefined | Promise<CachedResponse | undefined | null>;
  /** Resolves to nothing if the response can't be stored. */
  claim(miss: Miss): Promise<Claim | undefined>;
  invalidate(tags: readonly string[]): void | Promise<void>;
  /** Called before a commit, so that the tags' responses end soon even if the outcome is never learnt. */
  prepareInvalidation(tags: readonly string[]): PendingInvalidation | Promise<PendingInvalidation>;
  close(): void | Promise<void>;
}
