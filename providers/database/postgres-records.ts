// The Models read each value from its text, and know their columns. Their statements therefore skip the
// description of the result, and pg's work on it, which costs more than a small statement's rows do.
import type { Duplex } from 'node:stream';
import type pg from 'pg';
import type { Callback } from './postgres-statement';

type Scalar = string | number | boolean | null;

/** A config for pg whose caller reads only `rowCount`, and `rows` as arrays of text. It says so with `isRaw`. */
export interface RawConfig {
  readonly isRaw: true;
  readonly text: string;
  readonly values: readonly (Scalar | readonly Scalar[])[];
  readonly rowMode: 'array';
  readonly types: object;
}

/** Execute, for every row of the unnamed portal, and Sync. */
const EXECUTE_AND_SYNC = Buffer.from('E\0\0\0\x09\0\0\0\0\0S\0\0\0\x04', 'latin1');
const [PARSE, BIND] = Buffer.from('PB');

const isScalar = (value: unknown): boolean =>
  typeof value === 'string' || typeof value === 'number' || typeof value === 'boolean' || value === null;

/** Whether the first argument of `query` can be sent as a `RecordsQuery`. */
export function isRawConfig(query: unknown): query is RawConfig {
  const { isRaw, values } = query as Partial<RawConfig>;
  return (
    !!isRaw && !!values?.every((each) => isScalar(each) || (Array.isArray(each) && each.every(isScalar)))
  );
}

const itemOf = (item: Scalar): string =>
  item === null ? 'NULL' : `"${String(item).replace(/["\\]/g, '\\$&')}"`;

function textOf(value: RawConfig['values'][number]): string | null {
  if (typeof value !== 'object') return String(value);
  return value && `{${value.map(itemOf).join()}}`;
}

/** The messages that run a statement under a name, which may be empty. With `text`, they parse it first. */
function encode(name: string, text: string | undefined, values: RawConfig['values']): Buffer {
  const texts = values.map(textOf);
  const parseLength = text === undefined ? 0 : name.length + Buffer.byteLength(text) + 9;
  let bindLength = name.length + 13;
  for (const each of texts) bindLength += 4 + (each === null ? 0 : Buffer.byteLength(each));
  // Terminators and the counts of types and formats are all zero, so they need no writing.
  const bytes = Buffer.allocUnsafe(parseLength + bindLength + EXECUTE_AND_SYNC.length).fill(0);
  if (text !== undefined) {
    bytes[0] = PARSE as number;
    bytes.writeInt32BE(parseLength - 1, 1);
    bytes.write(`${name}\0${text}`, 5);
  }
  bytes[parseLength] = BIND as number;
  let at = bytes.writeInt32BE(bindLength - 1, parseLength + 1) + 1;
  at = bytes.writeUInt16BE(texts.length, at + bytes.write(name, at, 'latin1') + 3);
  for (const each of texts) {
    const length = each === null ? -1 : bytes.write(each, at + 4);
    at = bytes.writeInt32BE(length, at) + Math.max(length, 0);
  }
  bytes.set(EXECUTE_AND_SYNC, at + 2);
  return bytes;
}

/**
 * A statement that sends itself, through the interface that pg has for cursors and streams. It has the members
 * of its config too, because tracing libraries read them, and some pass a copy of them on to pg.
 */
export class RecordsQuery {
  readonly #statement: string;
  readonly #isParsed: boolean;
  readonly #rows: unknown[] = [];
  #tag = '';

  readonly text: string;
  readonly values: RawConfig['values'];
  readonly rowMode = 'array';
  readonly types: object;
  callback: Callback;

  /** `statement` names a prepared statement, and `isParsed` says that the server has it already. */
  constructor({ text, values, types }: RawConfig, callback: Callback, statement = '', isParsed = false) {
    this.text = text;
    this.values = values;
    this.types = types;
    this.callback = callback;
    this.#statement = statement;
    this.#isParsed = isParsed;
  }

  submit({ stream }: { stream: Duplex }): void {
    if (stream.writable)
      stream.write(encode(this.#statement, this.#isParsed ? undefined : this.text, this.values));
  }

  handleDataRow({ fields }: { fields: unknown[] }): void {
    this.#rows.push(fields);
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.#tag = text;
  }

  handleError(error: Error): void {
    this.callback(error);
  }

  handleReadyForQuery(): void {
    // The tag ends in the number of rows, as in "UPDATE 3".
    const rowCount = Number(this.#tag.slice(this.#tag.lastIndexOf(' ') + 1)) || 0;
    this.callback(null, { rows: this.#rows, rowCount } as pg.QueryResult);
  }
}
