// Turns what a database gives into a field's value. A value that the field can't hold truly is never
// approximated: its decoder returns UNREADABLE, and the caller reports the column.
import { parseDate, parseDay } from '../../data/sql';
import { formatDecimal, isNonFinite, parseDecimal } from '../decimals';
import type { FieldSpec } from '../field-spec';
import { DIGITS_OF_DOUBLE, UUID } from '../values';
import { rememberDigits } from './json-digits';

export const UNREADABLE = Symbol('unreadable');

/** Reads one value that is not null. */
export type Decoder = (raw: unknown) => unknown;

const WHOLE = /^-?\d+(?:\.0*)?$/;
/** How the databases nearly always write an instant. Every month has the days that this allows. */
const USUAL_INSTANT = /^(\d{4}-\d\d-(?:[01]\d|2[0-8]))[T ](\d\d:\d\d:\d\d(?:\.\d+)?)Z?$/;
/** MySQL can store zeros for a date that is missing, or for its month or day. */
export const ZERO_DATE = /^\d{4}-(?:00|\d\d-00)/;
/** The furthest that a Date reaches from 1970, in milliseconds. It stands for PostgreSQL's `infinity`. */
const MAX_TIME = 8.64e15;
const INFINITE_DAY = /^-?infinity$/;
/** How PostgreSQL writes a date before the year 1 or after 9999. */
const DISTANT_DATE = /^(\d{4,6})(-\d\d-\d\d)(?:[T ]([\d:.]+))?( BC)?$/;
/** As milliseconds these are a few weeks of 1970. Far more likely they are seconds, from 1973 to 2096. */
const LIKELY_SECONDS = { min: 1e8, max: 4e9 };
const DAY = 24 * 60 * 60 * 1000;
const FLAGS = new Map<unknown, boolean>([
  ['t', true],
  ['f', false],
  ['true', true],
  ['false', false],
]);

/** A value that has been through JSON, with its dates as Dates again. */
export function revive(spec: FieldSpec, value: unknown): unknown {
  if (spec.kind === 'date' && typeof value === 'string') return parseDate(value) ?? new Date(value);
  if (!Array.isArray(value) || spec.kind === 'json') return value;
  return value.map((each) => revive(spec.item ?? spec, each));
}

function toInt(raw: unknown): unknown {
  const number = typeof raw === 'string' && !WHOLE.test(raw) ? NaN : Number(raw);
  return Number.isSafeInteger(number) && typeof raw !== 'object' ? number : UNREADABLE;
}

function toFloat(raw: unknown): unknown {
  if (typeof raw === 'number') return raw;
  const text = String(raw);
  return parseDecimal(text) || isNonFinite(text) ? Number(text) : UNREADABLE;
}

function toBool(raw: unknown): unknown {
  const flag = FLAGS.get(raw) ?? toInt(raw);
  return flag === UNREADABLE ? (FLAGS.get(String(raw).toLowerCase()) ?? flag) : Boolean(flag);
}

/** Reads the milliseconds that some libraries keep in a SQLite date column. */
export function fromMilliseconds(raw: unknown): Date | undefined {
  const isNumber =
    typeof raw === 'number' || typeof raw === 'bigint' || /^\d{12,13}(?:\.0)?$/.test(String(raw));
  const time = isNumber ? Number(raw) : NaN;
  if (!Number.isInteger(time) || Math.abs(time) > MAX_TIME) return undefined;
  const isLikelySeconds = time >= LIKELY_SECONDS.min && time < LIKELY_SECONDS.max && time % DAY !== 0;
  return isLikelySeconds ? undefined : new Date(time);
}

function fromDistantDate(text: string): Date | undefined {
  if (INFINITE_DAY.test(text)) return new Date(text.startsWith('-') ? -MAX_TIME : MAX_TIME);
  const [, written, monthAndDay, time = '00:00', isBeforeChrist] = DISTANT_DATE.exec(text) ?? [];
  if (!isBeforeChrist && !(Number(written) > 9999)) return undefined;
  // ISO 8601 has a year 0, which is 1 BC.
  const year = isBeforeChrist ? 1 - Number(written) : Number(written);
  return new Date(`${year < 0 ? '-' : '+'}${String(Math.abs(year)).padStart(6, '0')}${monthAndDay}T${time}Z`);
}

function toDate(raw: unknown): unknown {
  if (typeof raw !== 'string') return fromMilliseconds(raw) ?? UNREADABLE;
  const usual = USUAL_INSTANT.exec(raw);
  const date = usual ? new Date(`${usual[1]}T${usual[2]}Z`) : (parseDate(raw) ?? fromDistantDate(raw));
  if (date && !Number.isNaN(date.getTime())) return date;
  return ZERO_DATE.test(raw) ? null : UNREADABLE;
}

function toDay(raw: unknown): unknown {
  if (typeof raw !== 'string') return UNREADABLE;
  const day = parseDay(raw);
  if (day) return day;
  if (ZERO_DATE.test(raw)) return null;
  return fromDistantDate(raw) && !raw.includes(':') ? raw : UNREADABLE;
}

/** The digits of a stored number. A double's digits past the fifteenth are noise from its binary form. */
export const numeralOf = (raw: unknown): string =>
  typeof raw === 'number' && !Number.isSafeInteger(raw) ? raw.toPrecision(DIGITS_OF_DOUBLE) : String(raw);

function toFixedPoint(raw: unknown, scale: number): unknown {
  if (isNonFinite(raw)) return raw;
  const number = parseDecimal(numeralOf(raw));
  return number && number.fraction.length <= scale ? formatDecimal(number, scale) : UNREADABLE;
}

function toJson(spec: FieldSpec, raw: unknown): unknown {
  try {
    const value: unknown = JSON.parse(raw as string);
    if (spec.item && value !== null && !Array.isArray(value)) return UNREADABLE;
    return rememberDigits(revive(spec, value), raw as string);
  } catch {
    return UNREADABLE;
  }
}

/** The shortest number that a 32-bit column stores as this one: 0.1 rather than 0.10000000149011612. */
export function shortestSingle(value: number): number {
  for (let digits = 1; digits <= 9; digits++) {
    const shorter = Number(value.toPrecision(digits));
    if (Math.fround(shorter) === value) return shorter;
  }
  return value;
}

/** The decoder of a field. */
export function decoderOf(spec: FieldSpec): Decoder {
  switch (spec.kind) {
    case 'int':
      return toInt;
    case 'float':
      return toFloat;
    case 'bool':
      return toBool;
    case 'date':
      return toDate;
    case 'dateOnly':
      return toDay;
    case 'bigint':
    case 'decimal':
      return (raw) => toFixedPoint(raw, spec.scale ?? 0);
    case 'uuid':
      return (raw) => (typeof raw === 'string' && UUID.test(raw) ? raw.toLowerCase() : UNREADABLE);
    case 'json':
    case 'array':
      return (raw) => toJson(spec, raw);
    default:
      return (raw) => (typeof raw === 'object' ? UNREADABLE : (raw as string | number | bigint).toString());
  }
}

/** The decoder of one of PostgreSQL's own arrays, which is read as JSON. Any of them may have several dimensions. */
export function arrayDecoderOf(item: FieldSpec): Decoder {
  if (item.item) return arrayDecoderOf(item.item);
  const decodeItem = decoderOf(item);
  const decode = (value: unknown): unknown => {
    if (value === null || item.kind === 'json' || (typeof value === 'boolean' && item.kind === 'bool'))
      return value;
    if (!Array.isArray(value)) return decodeItem(value);
    const items = value.map(decode);
    return items.includes(UNREADABLE) ? UNREADABLE : items;
  };
  return (raw) => rememberDigits(decode(JSON.parse(raw as string)), raw as string);
}
