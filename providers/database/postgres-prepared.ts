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

type Config = pg.QueryConfig & { readonly rowMode?: string };

interface Prepared {
  readonly name: string;
  readonly text: string;
  lastUse: number;
}

/**
 * The statements that one connection has prepared. They are used only outside a transaction, where one that
 * has gone stale can be prepared and run again. Inside a transaction, its failure would spoil the whole.
 */
export class PreparedStatements {
  readonly #client: pg.ClientBase;
  readonly #wire: PostgresWire;
  readonly #byText = new Map<string, Prepared>();
  #uses = 0;

  constructor(client: pg.ClientBase, wire: PostgresWire) {
    this.#client = client;
    this.#wire = wire;
  }

  /** Whether the first argument of `query` is text, or a config with text and no name of its own. */
  accepts(query: unknown): query is string | Config {
    const { text, name } = typeof query === 'string' ? { text: query, name: undefined } : (query as Config);
    return typeof text === 'string' && text.length <= LONGEST_TEXT && name === undefined;
  }

  /** `mayRepeat` says whether the caller still has the connection, and still wants the statement. */
  run(query: string | Config, given: unknown, callback: Callback, mayRepeat: () => boolean): void {
    const { text, values, rowMode, types } = typeof query === 'string' ? ({ text: query } as Config) : query;
    const known = this.#byText.get(text);
    const prepared = known ?? this.#add(text);
    prepared.lastUse = ++this.#uses;
    const config = { name: prepared.name, text: prepared.text, values: given ?? values, rowMode, types };
    this.#client.query(config as pg.QueryConfig, (error: Error | null, result) => {
      if (!error) return callback(null, result);
      const { code } = error as pg.DatabaseError;
      if (code && !MAY_BE_STALE.test(code)) return callback(error);
      // With no code, pg could not encode a value, and has closed the statement without noting that.
      this.#forget(prepared);
      if (code && known && mayRepeat()) this.run(query, given, callback, mayRepeat);
      else callback(error);
    });
  }

  /** Names a new statement. When there are too many, the one that has gone unused for longest is dropped. */
  #add(text: string): Prepared {
    if (this.#byText.size >= MOST_STATEMENTS)
      this.#forget([...this.#byText.values()].reduce((a, b) => (a.lastUse < b.lastUse ? a : b)));
    const prepared = { name: `ravel_${++this.#uses}`, text, lastUse: 0 };
    this.#byText.set(text, prepared);
    return prepared;
  }

  #forget({ name, text }: Prepared): void {
    if (this.#byText.delete(text)) this.#wire.forget(name);
  }
}
