import { sql, type RawBuilder } from 'kysely';
import { parseMicroseconds, type Dialect } from '../../data/sql';
import { isInteger, isJson, isPlainObject, isText, type ColumnSpec, type FieldSpec } from '../field-spec';
import { badQuery } from '../issues';
import { quoted } from '../names';
import type { FoundColumn } from './look-up';
import {
  arrayDecoderOf,
  decoderOf,
  fromMilliseconds,
  shortestSingle,
  UNREADABLE,
  ZERO_DATE,
  type Decoder,
} from './decoders';
import { stringifierFor } from './json-digits';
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
  /** Whether a compared value is digits that are written into the SQL. */
  isNumeral: (value: unknown) => boolean;
  /** Whether the column's character set has all the characters of a value. */
  canHold: (value: unknown) => boolean;
  /** Where a stored value stands in a sort, for when `decode` loses that: a Date has no microseconds, for one. */
  exactPosition: (raw: unknown) => unknown;
  /** What follows the placeholder of a compared value. */
  cast: string;
}

const MYSQL_TIME = /^-?\d{1,3}:[0-5]?\d(?::[0-5]?\d(?:\.\d+)?)?$/;
const BEYOND_THREE_BYTES = /[\u{10000}-\u{10ffff}]/u;
/** For MySQL's common character sets, the characters that they lack. Its latin1 is Windows-1252. */
const MISSING_CHARACTERS: Record<string, RegExp | undefined> = {
  utf8: BEYOND_THREE_BYTES,
  utf8mb3: BEYOND_THREE_BYTES,
  ucs2: BEYOND_THREE_BYTES,
  ascii: /\P{ASCII}/u,
  latin1: /[^\p{ASCII}\x81\x8d\x8f\x90\x9d\xa0-\xff€‚ƒ„…†‡ˆ‰Š‹ŒŽ‘’“”•–—˜™š›œžŸ]/u,
};

const same = <T>(value: T): T => value;
const isoOf = (value: unknown): unknown => (value instanceof Date ? value.toISOString() : value);
const isExactNumber = ({ kind }: FieldSpec): boolean => kind === 'bigint' || kind === 'decimal';

/** Whether a column's type holds text. The words are those by which SQLite decides it. */
export const holdsText = (type: string): boolean => /char|text|clob/.test(type);

function fitPostgresArray(column: Column): void {
  const { item = { kind: 'json' } } = column.spec;
  column.selected = (reference) => `to_json(${reference}${isExactNumber(item) ? '::text[]' : ''})::text`;
  column.decode = arrayDecoderOf(item);
  column.stored = (items) => {
    const stringify = stringifierFor(items);
    if (!Array.isArray(items)) return items;
    return items.map((each) => (isPlainObject(each) ? stringify(each) : isoOf(each)));
  };
}

/** An instant as ISO text, with its microseconds if it has any. */
const exactInstantOf = (raw: unknown): string | undefined =>
  parseMicroseconds(fromMilliseconds(raw)?.toISOString() ?? String(raw))?.replace(/000Z$/, 'Z');

/** PostgreSQL also has `infinity`, and years that ISO text can't give it. Those stay in its own spelling. */
const postgresInstantOf = (raw: unknown): string =>
  exactInstantOf(raw) ?? String(raw).replace(/T[\d:.]+/, '$&Z');

function fitPostgres(column: Column, type: string): void {
  const { spec, decode } = column;
  if (isJson(spec)) {
    if (type === 'array') fitPostgresArray(column);
    else column.selected = (reference) => `${reference}::text`;
  } else if (type === 'timestamptz' || type === 'timestamp' || type === 'date') {
    // JSON has dates in ISO form whatever the session's DateStyle.
    const zone = type === 'timestamptz' ? " at time zone 'UTC'" : '';
    column.selected = (reference) => `to_json(${reference}${zone}) #>> '{}'`;
    if (spec.kind === 'date') column.exactPosition = postgresInstantOf;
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
  } else if (/^int[248]$/.test(type) && isInteger(spec)) {
    // Without the cast, a value too large for a narrower column would be an error rather than no match.
    column.cast = '::bigint';
    // These types hold nothing that an int field would refuse.
    if (spec.kind === 'int' && type !== 'int8') column.decode = Number;
  }
  if (spec.kind === 'bool' && /^int[248]$/.test(type)) column.stored = column.compared = Number;
}

/** A zero date reads as null, yet sorts among the dates. Its position is its digits, since a strict server refuses its text. */
function fitMysqlDate(column: Column): void {
  const { spec, exactPosition } = column;
  column.exactPosition = (raw) =>
    ZERO_DATE.test(String(raw)) ? String(raw).replace(/[- :]/g, '') : exactPosition(raw);
  column.isNumeral = (value) => typeof value === 'string' && !value.includes('-');
  if (spec.kind === 'dateOnly') return;
  column.stored = (value) => String(isoOf(value)).slice(0, -1).replace('T', ' ');
  column.compared = column.stored;
}

function fitMysql(column: Column, type: string): void {
  const { name, spec, actual, decode } = column;
  const missing = MISSING_CHARACTERS[actual?.characterSet ?? ''];
  if (missing) column.canHold = (value) => typeof value !== 'string' || !missing.test(value);
  if (isJson(spec)) column.selected = (reference) => `cast(${reference} as char)`;
  else if (spec.kind === 'date' || spec.kind === 'dateOnly') fitMysqlDate(column);
  // MySQL compares a number with quoted digits as two doubles, which loses digits.
  else if (isExactNumber(spec)) column.isNumeral = () => !holdsText(type);
  else if (type === 'time' && isText(spec)) {
    // MariaDB would take any other text for midnight.
    column.compared = (value) => {
      if (MYSQL_TIME.test(String(value))) return value;
      throw badQuery(name, 'must be a time, such as 14:30:00');
    };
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
  const { spec, actual, decode } = column;
  const compareBy = (name: string, sortable: (raw: unknown) => unknown): void => {
    column.ordered = column.equated = (reference) => `${name}(${reference})`;
    column.compared = (value) => sortable(isoOf(value));
  };
  if (isJson(spec)) column.selected = (reference) => `cast(${reference} as text)`;
  else if (isExactNumber(spec) && (type === '' || holdsText(type)))
    compareBy('ravel_decimal', sortableNumeral);
  else if (spec.kind === 'date' && actual?.holdsIsoText) {
    // The column is compared as plain text, so that an index can serve. A number would be out of order.
    column.decode = (raw) => (typeof raw === 'string' ? decode(raw) : UNREADABLE);
  } else if (spec.kind === 'date') {
    column.decode = (raw) => fromMilliseconds(raw) ?? decode(raw);
    compareBy('ravel_instant', sortableInstant);
  } else if (spec.kind === 'dateOnly' && type !== 'date')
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
    stored: isJson(spec) ? (value) => stringifierFor(value)(value) : isoOf,
    compared: isoOf,
    isNumeral: () => false,
    canHold: () => true,
    exactPosition: spec.kind === 'date' ? exactInstantOf : () => undefined,
    cast: '',
  };
  if (dialect === 'postgres') fitPostgres(column, type);
  else if (dialect === 'mysql') fitMysql(column, type);
  else fitSqlite(column, type);
  return column;
}

/** The digits of a checked number. The test keeps any other text out of the SQL. */
export function digitsOf(value: unknown): string {
  const digits = String(value);
  if (/^-?\d+(?:\.\d+)?$/.test(digits)) return digits;
  throw new TypeError('A value that is not a number was about to be written into SQL.');
}

/** The SQL for a value, not null, that a column is compared with. */
export function operandOf(column: Column, value: unknown): RawBuilder<unknown> {
  if (column.isNumeral(value)) return sql.raw(digitsOf(value));
  if (column.canHold(value)) return sql`${column.compared(value)}${sql.raw(column.cast)}`;
  // With a collation of its own, the value has MySQL widen the column's text to compare the two.
  return sql`convert(${column.compared(value)} using utf8mb4) collate utf8mb4_bin`;
}
