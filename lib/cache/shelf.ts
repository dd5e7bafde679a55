import type { Entry } from './entry';

/** What a miss asks of a shelf before its handler runs. */
export interface Order {
  readonly key: string;
  readonly tags: readonly string[];
  /** Milliseconds for which the response is to be kept. */
  readonly lifetime: number;
  /** When its reading began, by the shelf's `now()`, if that was before this moment. */
  readonly since: number | undefined;
}

/** The right to store one response, for as long as none of its tags is invalidated. No method rejects. */
export interface Claim {
  /** The same for misses that can share a result: those for one key, with no invalidation between them. */
  readonly id: string;
  /**
   * Waits while another replica runs the handler, and gives what that stored. Otherwise says whether this
   * one is to run it for all, which it does until `release()`.
   */
  lead(): Promise<Entry | boolean>;
  /** Says whether it was stored. */
  save(entry: Entry): Promise<boolean>;
  release(): void;
}

/** Where responses are kept. A failure of the store is a miss, and never the request's failure. */
export interface Shelf {
  now(): number;
  /** `null` means that nothing can be found or stored just now. */
  find(key: string, tags: () => string[]): Entry | undefined | Promise<Entry | undefined | null>;
  /** Gives nothing when the response could not be stored. */
  claim(order: Order): Promise<Claim | undefined>;
  invalidate(tags: readonly string[]): void | Promise<void>;
  close(): void | Promise<void>;
}
