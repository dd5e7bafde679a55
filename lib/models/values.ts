import { types } from 'node:util';
import { capacityOf, isPlainObject, isText, type FieldSpec } from './field-spec';

/** Why a value doesn't fit its field. The message continues the field's name, and never quotes the value. */
export class Invalid {
  constructor(
    readonly message: string,
    /** Where in an array. */
    readonly at = '',
  ) {}
}

/** MariaDB refuses JSON that is 32 levels deep. */
const DEEPEST_JSON = 24;
const LONGEST_JSON = 1_000_000;
/** MySQL refuses a key of 64 KB. */
const LONGEST_KEY = 10_000;
/** The years that all three databases hold. */
const [FIRST_DATE, LAST_DATE] = [Date.UTC(1000, 0), Date.UTC(10000, 0) - 1];

// PostgreSQL can't hold a NUL, and half a surrogate pair has no UTF-8 form.
const UNSTORABLE = /[\0\p{Surrogate}]/u;
const EMAIL = /^[^\s@\p{Cc}]+@[^\s@.\p{Cc}]+(?:\.[^\s@.\p{Cc}]+)+$/u;
const NUMBER = /^-?\d+(?:\.\d+)?(?:e[+ -]?\d+)?$/i;
// A plus sign that wasn't escaped in a query arrives as a space.
const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,9}))?)?(Z|[+ -]\d\d:?\d\d)?)?$/i;

/** Reads ISO 8601 alone. With no zone it is UTC, so that the server's own zone never matters. */
export function parseDate(text: string): Date | undefined {
  const [, day, time = '00:00', seconds = '00', fraction = '', zone = 'Z'] = ISO_DATE.exec(text) ?? [];
  if (!day) return undefined;
  const offset = zone
    .toUpperCase()
    .replace(' ', '+')
    .replace(/(\d\d):?(\d\d)/, '$1:$2');
  const date = new Date(`${day}T${time}:${seconds}.${fraction.padEnd(3, '0').slice(0, 3)}${offset}`);
  // Date would turn 30 February into a day of March.
  return Number.isNaN(date.getTime()) || !new Date(day).toISOString().startsWith(day) ? undefined : date;
}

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
  if (depth >= DEEPEST_JSON) return `must be nested at most ${DEEPEST_JSON} deep`;
  const keys = Array.isArray(value) ? [] : Object.keys(value);
  if (keys.some((key) => key.length > LONGEST_KEY))
    return `must have keys of at most ${LONGEST_KEY} characters`;
  const parts: unknown[] = Array.isArray(value) ? value : [...keys, ...Object.values(value)];
  for (const part of parts) {
    const fault = part === undefined ? undefined : jsonFault(part, depth + 1);
    if (fault) return fault;
  }
  return undefined;
}

const unlessTooLong = (value: unknown): unknown =>
  JSON.stringify(value).length > LONGEST_JSON
    ? new Invalid(`must be at most ${LONGEST_JSON} characters as JSON`)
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

/** The value as the field's type, or an Invalid. It looks at no bound but the column's own. */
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
      const time = Number(typeof value === 'string' ? parseDate(value) : types.isDate(value) ? value : NaN);
      if (time >= FIRST_DATE && time <= LAST_DATE) return new Date(time);
      return new Invalid('must be a date in the years 1000 to 9999, such as 2024-01-31T12:00:00Z');
    }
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
  say: (bound: number) => string,
): Invalid | undefined {
  if (min !== undefined && size < min) return new Invalid(`must be at least ${say(min)}`);
  return max !== undefined && size > max ? new Invalid(`must be at most ${say(max)}`) : undefined;
}

/** The value as it will be stored, or an Invalid. */
export function parseValue(spec: FieldSpec, given: unknown): unknown {
  if (given === null || given === undefined) return spec.optional ? null : new Invalid('is required');
  const value = parseType(spec, given);
  if (value instanceof Invalid || spec.kind === 'json' || spec.kind === 'array') return value;
  if (typeof value !== 'string') {
    const say = spec.kind === 'date' ? (time: number) => new Date(time).toISOString() : String;
    return rangeFault(spec, Number(value), say) ?? value;
  }
  const fault = rangeFault(spec, lengthOf(value), (bound) => `${bound} characters long`);
  return (
    fault ?? (spec.kind === 'email' && !EMAIL.test(value) ? new Invalid('must be an email address') : value)
  );
}

/** What text from a URL or a form means for the field. Text that means nothing is left to be refused. */
export function fromText(spec: FieldSpec, text: unknown): unknown {
  if (typeof text !== 'string' || (isText(spec) && (spec.kind !== 'enum' || spec.values?.includes(text))))
    return text;
  if (text === 'null') return null;
  if (spec.kind === 'bool') return text === 'true' || (text === 'false' ? false : text);
  const isNumber = (spec.kind === 'int' || spec.kind === 'float') && NUMBER.test(text);
  return isNumber ? Number(text.replace(' ', '+')) : text;
}
