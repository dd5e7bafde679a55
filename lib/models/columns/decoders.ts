// Turns what a database gives into a field's value. A value that the field can't hold truly is never
// approximated: its decoder returns UNREADABLE, and the caller reports the column.
import { parseDate, parseDay } from '../../data/sql';
import { formatDecimal, parseDecimal } from '../decimals';
import type { FieldSpec } from '../field-spec';
import { DIGITS_OF_DOUBLE } from '../values';

export const UNREADABLE = Symbol('unreadable');

/** Reads one value that is not null. */
export type Decoder = (raw: unknown) => unknown;

const WHOLE = /^-?\d+(?:\.0*)?$/;
const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
/** How the databases nearly always write an instant. Every month has the days that this allows. */
const USUAL_INSTANT = /^(\d{4}-\d\d-(?:[01]\d|2[0-8]))[T ](\d\d:\d\d:\d\d(?:\.\d+)?)Z?$/;
/** MySQL can store this in place of a date that is missing. */
const ZERO_DATE = '0000-00-00';
const FLAGS = new Map<unknown, boolean>([
  ['t', true],
  ['f', false],
  ['true', true],
  ['false', false],
]);

/** A value that has been through JSON, with its dates as Dates again. */
export function revive(spec: FieldSpec, value: unknown): unknown {
  if (spec.kind === 'date' && typeof value === 'string') return parseDate(value) ?? new Date(value);
  const { item } = spec;
  return item && Array.isArray(value) ? value.map((each) => revive(item, each)) : value;
}

function toInt(raw: unknown): unknown {
  const number = typeof raw === 'string' && !WHOLE.test(raw) ? NaN : Number(raw);
  return Number.isSafeInteger(number) && typeof raw !== 'object' ? number : UNREADABLE;
}

function toFloat(raw: unknown): unknown {
  if (typeof raw === 'number') return raw;
  const text = String(raw);
  return parseDecimal(text) || /^(?:NaN|-?Infinity)$/.test(text) ? Number(text) : UNREADABLE;
}

function toBool(raw: unknown): unknown {
  const flag = FLAGS.get(raw) ?? toInt(raw);
  return flag === UNREADABLE ? (FLAGS.get(String(raw).toLowerCase()) ?? flag) : Boolean(flag);
}

function toDate(raw: unknown): unknown {
  if (typeof raw !== 'string') return UNREADABLE;
  const usual = USUAL_INSTANT.exec(raw);
  const date = usual ? new Date(`${usual[1]}T${usual[2]}Z`) : parseDate(raw);
  if (date && !Number.isNaN(date.getTime())) return date;
  return raw.startsWith(ZERO_DATE) ? null : UNREADABLE;
}

function toDay(raw: unknown): unknown {
  if (typeof raw !== 'string') return UNREADABLE;
  return parseDay(raw) ?? (raw.startsWith(ZERO_DATE) ? null : UNREADABLE);
}

/** The digits of a stored number. A double's digits past the fifteenth are noise from its binary form. */
export const numeralOf = (raw: unknown): string =>
  typeof raw === 'number' && !Number.isSafeInteger(raw) ? raw.toPrecision(DIGITS_OF_DOUBLE) : String(raw);

function toFixedPoint(raw: unknown, scale: number): unknown {
  const number = parseDecimal(numeralOf(raw));
  return number && number.fraction.length <= scale ? formatDecimal(number, scale) : UNREADABLE;
}

function toJson(spec: FieldSpec, raw: unknown): unknown {
  try {
    const value: unknown = JSON.parse(raw as string);
    return spec.item && value !== null && !Array.isArray(value) ? UNREADABLE : revive(spec, value);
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

/** The decoder of one of PostgreSQL's own arrays, which is read as JSON. */
export function arrayDecoderOf(item: FieldSpec): Decoder {
  const decode = item.kind === 'json' || item.kind === 'array' ? (raw: unknown) => raw : decoderOf(item);
  return (raw) => {
    const items = (JSON.parse(raw as string) as unknown[]).map((each) =>
      each === null || (typeof each === 'boolean' && item.kind === 'bool') ? each : decode(each),
    );
    return items.includes(UNREADABLE) ? UNREADABLE : items;
  };
}
