import type { Dialect } from '../../data/sql';
import { isJson, isText, type ColumnSpec, type FieldSpec } from '../field-spec';
import { quoted, type SqlWriter } from '../query/sql-writer';
import type { FoundColumn } from './look-up';
import { arrayDecoderOf, decoderOf, shortestSingle, type Decoder } from './decoders';
import { sortableInstant, sortableNumeral } from './sqlite-functions';

/** Wraps a reference to a column in an expression. */
type Expression = (reference: string) => string;

/** How one field is read, written and compared in the column that it really has. */
export interface Column {
  readonly name: string;
  readonly spec: ColumnSpec;
  readonly actual: FoundColumn | undefined;
  /** The column's name, quoted. */
  readonly sql: string;
  /** What is selected, which `decode` then reads. */
  selected: Expression;
  decode: Decoder;
  /** What is sorted by, and tested with `<` and `>`. */
  ordered: Expression;
  /** What is tested with `=` and `in`. */
  equated: Expression;
  /** A value, not null, as the parameter that stores it. */
  stored: (value: unknown) => unknown;
  /** A value, not null, as the parameter that `ordered` and `equated` are compared with. */
  compared: (value: unknown) => unknown;
  /** Whether values are digits that are written into the SQL. */
  isNumeral: boolean;
  /** What follows the placeholder of a compared value. */
  cast: string;
}

const same = <T>(value: T): T => value;
const isoOf = (value: unknown): unknown => (value instanceof Date ? value.toISOString() : value);
const isExactNumber = ({ kind }: FieldSpec): boolean => kind === 'bigint' || kind === 'decimal';

/** Whether a column's type holds text. The words are those by which SQLite decides it. */
export const holdsText = (type: string): boolean => /char|text|clob/.test(type);

function fitPostgresArray(column: Column): void {
  const { item = { kind: 'json' } } = column.spec;
  column.selected = (reference) => `to_json(${reference}${isExactNumber(item) ? '::text[]' : ''})::text`;
  column.decode = arrayDecoderOf(item);
  column.stored = (items) => (Array.isArray(items) ? items.map(isoOf) : items);
}

function fitPostgres(column: Column, type: string): void {
  const { spec, decode } = column;
  if (isJson(spec)) {
    if (type === 'array') fitPostgresArray(column);
    else column.selected = (reference) => `${reference}::text`;
  } else if (type === 'timestamptz' || type === 'timestamp' || type === 'date') {
    // JSON has dates in ISO form whatever the session's DateStyle.
    const zone = type === 'timestamptz' ? " at time zone 'UTC'" : '';
    column.selected = (reference) => `to_json(${reference}${zone}) #>> '{}'`;
    if (spec.kind === 'date' && type === 'date') column.cast = '::timestamp';
    if (spec.kind === 'dateOnly' && zone) column.stored = column.compared = (day) => `${String(day)}T00:00Z`;
  } else if (type === 'float8' || type === 'float4') {
    // The text of a float loses digits when the session's extra_float_digits is low, so its bits are read.
    column.selected = (reference) => `encode(float8send(${reference}), 'hex')`;
    const shorten = type === 'float4' ? shortestSingle : same;
    column.decode = (bits) => decode(shorten(Buffer.from(bits as string, 'hex').readDoubleBE()));
  } else if (type === 'money') {
    column.selected = column.ordered = column.equated = (reference) => `${reference}::numeric`;
  } else if (type === 'enum') {
    column.ordered = column.equated = (reference) => `${reference}::text collate "C"`;
  } else if (/^int[248]$/.test(type) && (spec.kind === 'int' || spec.kind === 'bigint')) {
    // Without the cast, a value too large for a narrower column would be an error rather than no match.
    column.cast = '::bigint';
    // These types hold nothing that an int field would refuse.
    if (spec.kind === 'int' && type !== 'int8') column.decode = Number;
  }
  if (spec.kind === 'bool' && /^int[248]$/.test(type)) column.stored = column.compared = Number;
}

function fitMysql(column: Column, type: string): void {
  const { spec, decode } = column;
  if (isJson(spec)) column.selected = (reference) => `cast(${reference} as char)`;
  else if (spec.kind === 'date') {
    column.stored = column.compared = (value) => String(isoOf(value)).slice(0, -1).replace('T', ' ');
  } else if (type === 'float') {
    // A FLOAT is sent with six digits, and is compared as the double that it widens to.
    column.selected = (reference) => `${reference} + 0e0`;
    column.decode = (raw) => decode(shortestSingle(Number(raw)));
    column.compared = (value) => Math.fround(Number(value));
  } else if (isText(spec) && (type === 'enum' || type === 'set')) {
    // MySQL sorts these by position but compares them as text, which would make a cursor skip rows.
    column.ordered = (reference) => `convert(${reference} using utf8mb4) collate utf8mb4_bin`;
  }
}

function fitSqlite(column: Column, type: string): void {
  const { spec, actual } = column;
  const compareBy = (name: string, sortable: (raw: unknown) => unknown): void => {
    column.ordered = column.equated = (reference) => `${name}(${reference})`;
    column.compared = (value) => sortable(isoOf(value));
    column.isNumeral = false;
  };
  if (isJson(spec)) column.selected = (reference) => `cast(${reference} as text)`;
  else if (isExactNumber(spec) && (type === '' || holdsText(type)))
    compareBy('ravel_decimal', sortableNumeral);
  else if (spec.kind === 'date' && !actual?.holdsIsoText) compareBy('ravel_instant', sortableInstant);
  else if (spec.kind === 'dateOnly' && type !== 'date')
    column.ordered = column.equated = (reference) => `date(${reference})`;
}

/** Works out a field's column. `actual` is missing when the table is. */
export function columnOf(
  name: string,
  spec: ColumnSpec,
  actual: FoundColumn | undefined,
  dialect: Dialect,
): Column {
  const type = actual?.type ?? '';
  const column: Column = {
    name,
    spec,
    actual,
    sql: quoted(dialect, spec.column),
    selected: same,
    decode: decoderOf(spec),
    ordered: same,
    equated: same,
    stored: isJson(spec) ? JSON.stringify : isoOf,
    compared: isoOf,
    // MySQL compares a number with quoted digits as two doubles, which loses digits.
    isNumeral: !holdsText(type) && dialect === 'mysql' && isExactNumber(spec),
    cast: '',
  };
  ({ postgres: fitPostgres, mysql: fitMysql, sqlite: fitSqlite })[dialect](column, type);
  return column;
}

/** The digits of a checked number. The test keeps any other text out of the SQL. */
export function digitsOf(value: unknown): string {
  const digits = String(value);
  if (/^-?\d+(?:\.\d+)?$/.test(digits)) return digits;
  throw new TypeError('A value that is not a number was about to be written into SQL.');
}

/** The SQL for a value, not null, that a column is compared with. */
export const operandSql = (writer: SqlWriter, column: Column, value: unknown): string =>
  column.isNumeral ? digitsOf(value) : writer.bind(column.compared(value)) + column.cast;

/** The parameter for a value that is written to a column. */
export const storedValue = (column: Column, value: unknown): unknown =>
  value === null ? null : column.stored(value);

/** The SQL for a value that is written to a column. */
export const storedSql = (writer: SqlWriter, column: Column, value: unknown): string =>
  writer.bind(storedValue(column, value));
