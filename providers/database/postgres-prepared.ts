import type pg from 'pg';

/** For one connection, over its whole life. Each costs the server some tens of kilobytes. */
const MAX_PREPARED_STATEMENTS = 100;

/**
 * What a lookup can fail with only because it was prepared before a migration: its columns have changed (0A000),
 * it was deallocated (26000), or its parameter still has the key's old type (the rest).
 */
const STALE_CODES: readonly unknown[] = ['0A000', '26000', '22003', '22P02', '42804', '42883'];

export const mayBeStale = (error: Error): boolean => STALE_CODES.includes((error as pg.DatabaseError).code);

/** A statement that a connection keeps under a name. */
export interface PreparedStatement {
  readonly name: string;
  /** While it is false, the statement's next use parses it. */
  isParsed: boolean;
}

/**
 * One connection's prepared statements. Only lookups by integer key are prepared. Any other statement could get
 * a generic plan that is slow for rare values, or go on rounding to a column's old type.
 */
export class PreparedStatements {
  readonly #statements = new Map<string, PreparedStatement>();

  /** Undefined once the connection has prepared as many as it may. */
  of(text: string): PreparedStatement | undefined {
    const statements = this.#statements;
    if (!statements.has(text) && statements.size < MAX_PREPARED_STATEMENTS)
      statements.set(text, { name: `ravel_${statements.size + 1}`, isParsed: false });
    return statements.get(text);
  }
}
