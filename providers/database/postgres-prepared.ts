import type pg from 'pg';
import { RecordsQuery, type RawConfig } from './postgres-records';
import { send, type Callback } from './postgres-statement';
import type { PostgresWire } from './postgres-wire';

/** For one connection. Each costs the server some tens of kilobytes. */
const MAX_STATEMENTS = 100;

/** Longer text is mostly a list of values, whose length differs from one use to the next. */
const MAX_TEXT_LENGTH = 8192;

/**
 * What a statement can fail with only because it was prepared before a migration: its columns have changed
 * (0A000), it was deallocated (26000), or its parameters still have their old types (classes 22 and 42).
 */
const MAY_BE_STALE = /^(0A000|26000|22|42)/;

interface Prepared {
  readonly name: string;
  readonly text: string;
  /** Whether it has run, and so is known to the server. */
  isParsed: boolean;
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

  /** `mayRepeat` says whether the caller still has the connection, and still wants the statement. */
  run(config: RawConfig, callback: Callback, mayRepeat: () => boolean): void {
    const { text } = config;
    if (text.length > MAX_TEXT_LENGTH) return void send(this.#client, [new RecordsQuery(config, callback)]);
    const prepared = this.#byText.get(text) ?? this.#add(text);
    const { name, isParsed } = prepared;
    prepared.lastUse = ++this.#uses;
    const answer: Callback = (error, result) => {
      if (!error) {
        prepared.isParsed = true;
        return callback(null, result);
      }
      const isStale = isParsed && MAY_BE_STALE.test((error as pg.DatabaseError).code ?? '');
      // After a first run that failed, there is no telling whether the server has kept the statement.
      if (isStale || !isParsed) this.#forget(prepared);
      if (isStale && mayRepeat()) this.run(config, callback, mayRepeat);
      else callback(error);
    };
    send(this.#client, [new RecordsQuery(config, answer, name, isParsed)]);
  }

  /** Names a new statement. When there are too many, the one that has gone unused for longest is dropped. */
  #add(text: string): Prepared {
    if (this.#byText.size >= MAX_STATEMENTS)
      this.#forget([...this.#byText.values()].reduce((a, b) => (a.lastUse < b.lastUse ? a : b)));
    const prepared = { name: `ravel_${++this.#uses}`, text, isParsed: false, lastUse: 0 };
    this.#byText.set(text, prepared);
    return prepared;
  }

  #forget({ name, text }: Prepared): void {
    if (this.#byText.delete(text)) this.#wire.forget(name);
  }
}
