/** `this.cache`. */
export interface Cache {
  /** Drops the cached responses with these tags, on every replica. In a transaction, that follows the commit. */
  invalidate(...tags: string[]): Promise<void>;
}
