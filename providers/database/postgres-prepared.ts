import type pg from 'pg';

/** For one connection, over its whole life. Each costs the server some tens of kilobytes. */
const MAX_PREPARED_STATEMENTS = 100;

/**
 * What a lookup can fail with only because it was prepared before a migration: its columns have changed (0A000),
 * it was deallocated (26000), or its parameter still has the key's old type (the rest).
 */
const STALE_CODES: readonly unknown[] = ['0A000', '26000', '22003', '22P02', '42804', '42883'];

export const mayBeStale = (error: Error): boolean => STALE_CODES.includes((error as pg.DatabaseError).code);

/**
 * The names of one connection's prepared statements. Only lookups by integer key are prepared. Any other
 * statement could get a generic plan that is slow for rare values, or go on rounding to a column's old type.
 */
export class PreparedStatements {
  readonly #names = new Map<string, string>();
  #count = 0;

  /** Undefined once the connection has prepared as many as it may. */
  nameOf(text: string): string | undefined {
    if (!this.#names.has(text) && this.#count < MAX_PREPARED_STATEMENTS)
      this.#names.set(text, `ravel_${++this.#count}`);
    return this.#names.get(text);
  }

  /** The statement's next use prepares it again, under a new name. */
  forget(text: string): void {
    this.#names.delete(text);
  }
}
