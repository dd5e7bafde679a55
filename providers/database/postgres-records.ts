// The Models know their columns, and read each value from its text. So their statements don't ask for a
// description of the result, which costs pg more than a small statement's rows do.
import type pg from 'pg';
import type { PreparedStatement } from './postgres-prepared';
import type { Callback, QueryConfig } from './postgres-statement';

type Scalar = string | number | boolean | null;

const isScalar = (value: unknown): boolean =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean' || value === null;

const textOf = (value: Scalar): string | null => (value === null ? null : String(value));

/** Whether a statement can be sent as a `RecordsQuery`. Any other value than a scalar is left for pg to encode. */
export const wantsRecords = ({ isRaw, values }: QueryConfig): boolean => !!isRaw && !!values?.every(isScalar);

/** Stands in for a `pg.Query`. Its result has only `rowCount`, and `rows` as arrays of text. */
export class RecordsQuery {
  readonly #prepared: PreparedStatement | undefined;
  readonly #rows: unknown[] = [];
  #rowCount = 0;

  text: string | undefined;
  /** pg is never told the name of the prepared statement, so that it keeps no record of it. */
  readonly name = undefined;
  readonly values: readonly Scalar[];
  binary: boolean | undefined;
  callback: Callback;

  constructor({ text, values }: QueryConfig, prepared: PreparedStatement | undefined, callback: Callback) {
    this.text = text;
    this.values = values as Scalar[];
    this.callback = callback;
    this.#prepared = prepared;
  }

  submit(connection: pg.Connection): undefined {
    const prepared = this.#prepared;
    const name = prepared?.name ?? '';
    if (!prepared?.isParsed) {
      // An earlier attempt may have left a statement under this name.
      if (prepared) connection.close({ type: 'S', name }, true);
      connection.parse({ name, text: this.text as string, types: [] }, true);
    }
    connection.bind({ statement: name, values: this.values.map(textOf) }, true);
    connection.execute({}, true);
    connection.sync();
  }

  handleDataRow(message: unknown): void {
    this.#rows.push((message as { fields: unknown[] }).fields);
  }

  /** The tag ends with the number of rows, as in `INSERT 0 1`. */
  handleCommandComplete(message: unknown): void {
    const { text } = message as { text: string };
    this.#rowCount = Number(text.slice(text.lastIndexOf(' ') + 1)) || 0;
  }

  handleReadyForQuery(): void {
    if (this.#prepared) this.#prepared.isParsed = true;
    this.callback(null, { rows: this.#rows, rowCount: this.#rowCount } as pg.QueryResult);
  }

  handleError(error: unknown): void {
    this.callback(error as Error);
  }

  handleEmptyQuery(): void {}
  handleRowDescription(): void {}
  handleCopyInResponse(): void {}
  handleCopyData(): void {}
}
