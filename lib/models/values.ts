import { isDeepStrictEqual, types } from 'node:util';
import { parseDate, parseDay } from '../data/sql';
import { compareDecimals, formatDecimal, parseDecimal, significantDigitsOf, type Decimal } from './decimals';
import { capacityOf, isPlainObject, type FieldSpec } from './field-spec';

/** Why a value doesn't fit its field. The message continues the field's name, and never quotes the value. */
export class Invalid {
  constructor(
    readonly message: string,
    /** The path to the item at fault, when the value is an array. */
    readonly at = '',
  ) {}
}

/** MariaDB refuses JSON that is 32 levels deep. */
const MAX_JSON_DEPTH = 24;
const MAX_JSON_LENGTH = 1_000_000;
/** MySQL refuses a key of 64 KB. */
const MAX_JSON_KEY_LENGTH = 10_000;
/** The years that all three databases hold. */
const MIN_DATE = Date.UTC(1000, 0);
const MAX_DATE = Date.UTC(10000, 0) - 1;

// PostgreSQL can't hold a NUL, and half a surrogate pair has no UTF-8 form.
const UNSTORABLE = /[\0\p{Surrogate}]/u;
const EMAIL = /^[^\s@\p{Cc}]+@[^\s@.\p{Cc}]+(?:\.[^\s@.\p{Cc}]+)+$/u;
export const UUID = /^[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}$/i;
const MIN_BIGINT = -(2n ** 63n);
const MAX_BIGINT = 2n ** 63n - 1n;
/** A double holds any number of this many digits exactly. */
export const DIGITS_OF_DOUBLE = 15;

/** The length in characters, as databases count it. */
function lengthOf(text: string): number {
  return text.length - (text.match(/[\ud800-\udbff]/g)?.length ?? 0);
}

function jsonFault(value: unknown, depth: number): string | undefined {
  if (typeof value === 'string')
    return UNSTORABLE.test(value) ? 'must hold no NUL or broken character' : undefined;
  if (value === null || typeof value === 'boolean' || Number.isFinite(value) || types.isDate(value))
    return undefined;
  if (!Array.isArray(value) && !isPlainObject(value)) return 'must hold only what JSON can';
  if (depth >= MAX_JSON_DEPTH) return `must be nested at most ${MAX_JSON_DEPTH} deep`;
  const keys = Array.isArray(value) ? [] : Object.keys(value);
  if (keys.some((key) => key.length > MAX_JSON_KEY_LENGTH))
    return `must have keys of at most ${MAX_JSON_KEY_LENGTH} characters`;
  const parts: unknown[] = Array.isArray(value) ? value : [...keys, ...Object.values(value)];
  for (const part of parts) {
    const fault = part === undefined ? undefined : jsonFault(part, depth + 1);
    if (fault) return fault;
  }
  return undefined;
}

const unlessTooLong = (value: unknown): unknown =>
  JSON.stringify(value).length > MAX_JSON_LENGTH
    ? new Invalid(`must be at most ${MAX_JSON_LENGTH} characters as JSON`)
    : value;

function parseArray(spec: FieldSpec, value: unknown): unknown {
  if (!Array.isArray(value)) return new Invalid('must be an array');
  const fault = rangeFault(spec, value.length, (bound) => `${bound} items long`);
  if (fault) return fault;
  const items = Array.from(value, (item) => parseValue(spec.item as FieldSpec, item));
  const index = items.findIndex((item) => item instanceof Invalid);
  const invalid = items[index] as Invalid | undefined;
  return invalid ? new Invalid(invalid.message, `.${index}${invalid.at}`) : unlessTooLong(items);
}

/** Reads the text or number given for a bigint or a decimal. */
function parseNumeral(value: unknown): Decimal | Invalid {
  const isNumeral = ['string', 'number', 'bigint'].includes(typeof value);
  const number = isNumeral ? parseDecimal(String(value)) : undefined;
  if (!number) return new Invalid('must be a number, or its digits as text');
  if (typeof value !== 'number' || Number.isSafeInteger(value)) return number;
  // A JavaScript number of this length may have been rounded before it got here.
  const isExact = significantDigitsOf(number) <= DIGITS_OF_DOUBLE && !Number.isInteger(value);
  return isExact ? number : new Invalid('has more digits than a number holds exactly. Give it as text');
}

function parseBigint(value: unknown): unknown {
  const number = parseNumeral(value);
  if (number instanceof Invalid) return number;
  if (number.fraction) return new Invalid('must be a whole number');
  const whole = BigInt(formatDecimal(number));
  if (whole < MIN_BIGINT) return new Invalid(`must be at least ${MIN_BIGINT}`);
  return whole > MAX_BIGINT ? new Invalid(`must be at most ${MAX_BIGINT}`) : String(whole);
}

function parseFixedPoint({ precision = 0, scale = 0 }: FieldSpec, value: unknown): unknown {
  const number = parseNumeral(value);
  if (number instanceof Invalid) return number;
  if (number.fraction.length > scale) return new Invalid(`must have at most ${scale} digits after the point`);
  if (number.whole.length > precision - scale)
    return new Invalid(`must have at most ${precision - scale} digits before the point`);
  return formatDecimal(number, scale);
}

/** The value as the field's type, or an Invalid. It checks what the column can hold, but not `min` and `max`. */
export function parseType(spec: FieldSpec, value: unknown): unknown {
  switch (spec.kind) {
    case 'bool':
      return typeof value === 'boolean' ? value : new Invalid('must be true or false');
    case 'float':
      // Adding 0 turns -0 into 0, which only some databases would.
      return Number.isFinite(value) ? (value as number) + 0 : new Invalid('must be a number');
    case 'int': {
      if (!Number.isInteger(value)) return new Invalid('must be a whole number');
      const [min, max] = capacityOf(spec);
      return rangeFault({ min, max }, value as number, String) ?? (value as number) + 0;
    }
    case 'date': {
      const date = typeof value === 'string' ? parseDate(value) : value;
      const time = types.isDate(date) ? date.getTime() : NaN;
      if (time >= MIN_DATE && time <= MAX_DATE) return new Date(time);
      return new Invalid('must be a date in the years 1000 to 9999, such as 2024-01-31T12:00:00Z');
    }
    case 'dateOnly': {
      const day = typeof value === 'string' ? parseDay(value) : undefined;
      return day && day >= '1000'
        ? day
        : new Invalid('must be a day in the years 1000 to 9999, such as 2024-01-31');
    }
    case 'uuid':
      return typeof value === 'string' && UUID.test(value)
        ? value.toLowerCase()
        : new Invalid('must be a UUID');
    case 'bigint':
      return parseBigint(value);
    case 'decimal':
      return parseFixedPoint(spec, value);
    case 'json': {
      const fault = jsonFault(value, 0);
      return fault ? new Invalid(fault) : unlessTooLong(value);
    }
    case 'array':
      return parseArray(spec, value);
    case 'enum':
      return spec.values?.includes(value as string)
        ? value
        : new Invalid(`must be one of ${spec.values?.join(', ')}`);
    default:
      if (typeof value !== 'string') return new Invalid('must be text');
      return UNSTORABLE.test(value) ? new Invalid('must hold no NUL or broken character') : value;
  }
}

function rangeFault(
  { min, max }: Pick<FieldSpec, 'min' | 'max'>,
  size: number,
  format: (bound: number) => string,
): Invalid | undefined {
  if (min !== undefined && size < min) return new Invalid(`must be at least ${format(min)}`);
  return max !== undefined && size > max ? new Invalid(`must be at most ${format(max)}`) : undefined;
}

/** Compares two values of a field that is neither JSON nor an array, in the order that the databases have. */
export function compareValues({ kind }: FieldSpec, a: unknown, b: unknown): number {
  if (typeof a !== 'string') return Number(a) - Number(b);
  if (kind === 'bigint' || kind === 'decimal') return compareDecimals(a, b as string);
  // Text is ordered by code point. JavaScript's own order differs from that for emoji.
  return Buffer.compare(Buffer.from(a), Buffer.from(b as string));
}

function exactRangeFault(spec: FieldSpec, value: string): Invalid | undefined {
  const { exactMin: min, exactMax: max } = spec;
  if (min !== undefined && compareValues(spec, value, min) < 0) return new Invalid(`must be at least ${min}`);
  return max !== undefined && compareValues(spec, value, max) > 0
    ? new Invalid(`must be at most ${max}`)
    : undefined;
}

/** Whether a given value is the stored one, as it was read or as it comes back from JSON. It needn't be valid. */
export function isUnchanged(spec: FieldSpec, given: unknown, stored: unknown): boolean {
  // JSON has null for NaN and the infinities. Only a field that can't be null is sure not to be cleared by it.
  if (given === null && typeof stored === 'number') return !Number.isFinite(stored) && !spec.optional;
  if (stored instanceof Date && typeof given === 'string') return given === stored.toISOString();
  if (spec.kind === 'json' || !Array.isArray(given) || !Array.isArray(stored))
    return isDeepStrictEqual(given, stored);
  return (
    given.length === stored.length &&
    stored.every((item, at) => isUnchanged(spec.item ?? spec, given[at], item))
  );
}

/** The value as it will be stored, or an Invalid. */
export function parseValue(spec: FieldSpec, given: unknown): unknown {
  if (given === null || given === undefined) return spec.optional ? null : new Invalid('is required');
  const value = parseType(spec, given);
  if (value instanceof Invalid || spec.kind === 'json' || spec.kind === 'array') return value;
  if (typeof value !== 'string') {
    const format = spec.kind === 'date' ? (time: number) => new Date(time).toISOString() : String;
    return rangeFault(spec, Number(value), format) ?? value;
  }
  const fault =
    exactRangeFault(spec, value) ?? rangeFault(spec, lengthOf(value), (bound) => `${bound} characters long`);
  return (
    fault ?? (spec.kind === 'email' && !EMAIL.test(value) ? new Invalid('must be an email address') : value)
  );
}
