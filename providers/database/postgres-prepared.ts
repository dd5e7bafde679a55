import type pg from 'pg';
import type { Callback } from './postgres-statement';
import type { PostgresWire } from './postgres-wire';

/** For one connection. Each costs the server some tens of kilobytes. */
const MOST_STATEMENTS = 100;

/** Longer text is mostly a list of values, whose length differs from one use to the next. */
const LONGEST_TEXT = 8192;

/**
 * What a statement can fail with only because it was prepared before a migration: its columns have changed
 * (0A000), it was deallocated (26000), or its parameters still have their old types (classes 22 and 42).
 */
const MAY_BE_STALE = /^(0A000|26000|22|42)/;

/**
 * The statements that one connection has prepared. They are used only outside a transaction, where one that
 * has gone stale can be prepared and run again. Inside a transaction, its failure would spoil the whole.
 */
export class PreparedStatements {
  readonly #client: pg.ClientBase;
  readonly #wire: PostgresWire;
  /** Names by text, the least recently used first. */
  readonly #names = new Map<string, string>();
  #count = 0;

  constructor(client: pg.ClientBase, wire: PostgresWire) {
    this.#client = client;
    this.#wire = wire;
  }

  accepts(text: unknown): text is string {
    return typeof text === 'string' && text.length <= LONGEST_TEXT;
  }

  /** `mayRepeat` says whether the caller still has the connection, and still wants the statement. */
  run(text: string, values: unknown, callback: Callback, mayRepeat: () => boolean): void {
    const known = this.#names.get(text);
    const name = known ?? `ravel_${++this.#count}`;
    this.#names.delete(text);
    this.#names.set(text, name);
    if (this.#names.size > MOST_STATEMENTS) this.#forget(this.#names.keys().next().value as string);
    this.#client.query({ name, text, values: values as unknown[] }, (error: Error | null, result) => {
      if (!error) return callback(null, result);
      const { code } = error as pg.DatabaseError;
      if (code && !MAY_BE_STALE.test(code)) return callback(error);
      // With no code, pg could not encode a value, and has closed the statement without noting that.
      this.#forget(text);
      if (code && known && mayRepeat()) this.run(text, values, callback, mayRepeat);
      else callback(error);
    });
  }

  #forget(text: string): void {
    const name = this.#names.get(text);
    this.#names.delete(text);
    if (name) this.#wire.forget(name);
  }
}
