// The parser for values that a URL, a header or a form carries as text. `@validate` and ModelResources both
// use it. Each function gives `undefined` for text that has no such reading, or more than one.
import { parseDate } from '../../data/dates';

const TRUE = /^(?:true|t|on|1|yes)$/i;
const FALSE = /^(?:false|f|off|0|no)$/i;

const NUMERAL =
  /^(?<sign>[-+]?)(?=\.?\d)(?<whole>\d*)(?:\.(?<fraction>\d*))?(?:e(?<exponent>[-+]?\d{1,3}))?$/i;
// With both marks, or with several groups, it is clear which mark is the decimal one. In `1,234` it is not.
const GROUPED_BY_COMMAS = /^[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+\.\d+|(?:,\d{3}){2,})$/;
const GROUPED_BY_POINTS = /^[-+]?[1-9]\d{0,2}(?:\.\d{3})+,\d+$/;
/** The time to parse a bigint grows faster than the number of its digits. */
const MAX_BIGINT_DIGITS = 1000;

/** How `toISOString()` writes a year before 0 or after 9999. */
const EXPANDED_YEAR = /^[-+]\d{6}(?=-)/;
/** The calendar repeats every 400 years, which have 146,097 days. */
const MS_IN_400_YEARS = 146_097 * 86_400_000;

/** Whether the value is what an input that was left empty sends. */
export const isBlank = (value: unknown): boolean => typeof value === 'string' && value.trim() === '';

/** Takes the word `null`. Don't use it for a value that may be any text. */
export const readNull = (text: string): null | undefined => (text === 'null' ? null : undefined);

export function readBoolean(text: string): boolean | undefined {
  if (TRUE.test(text.trim())) return true;
  return FALSE.test(text.trim()) ? false : undefined;
}

/** Reads the two values of a checkbox that has a hidden input of the same name, in either order. */
export function readCheckbox(texts: readonly unknown[]): boolean | undefined {
  if (texts.length !== 2) return undefined;
  const values = texts.map((text) => {
    if (typeof text !== 'string') return undefined;
    return text === '' ? false : readBoolean(text);
  });
  return values.includes(undefined) ? undefined : values.includes(true);
}

/** A number as JavaScript and SQL write it, with every digit kept: `1,234.50` gives `1234.50`. */
export function readNumeral(text: string): string | undefined {
  // U+2212 is the typographic minus. A plus sign that wasn't escaped in a query arrives as a space.
  let numeral = text
    .trim()
    .replace('\u2212', '-')
    .replace(/e (?=\d)/i, 'e+');
  if (GROUPED_BY_COMMAS.test(numeral)) numeral = numeral.replaceAll(',', '');
  else if (GROUPED_BY_POINTS.test(numeral)) numeral = numeral.replaceAll('.', '').replace(',', '.');
  return NUMERAL.test(numeral) ? numeral : undefined;
}

export function readNumber(text: string): number | undefined {
  const numeral = readNumeral(text) ?? 'NaN';
  const number = Number(numeral);
  if (!Number.isFinite(number)) return undefined;
  if (Number.isSafeInteger(number) || !/^[-+]?\d+$/.test(numeral)) return number;
  // A long id would be rounded to a different id.
  return BigInt(numeral) === BigInt(number) || String(number) === numeral ? number : undefined;
}

export function readBigInt(text: string): bigint | undefined {
  const parts = NUMERAL.exec(readNumeral(text) ?? '')?.groups;
  if (!parts) return undefined;
  const { sign = '', whole = '', fraction = '', exponent = '0' } = parts;
  const digits = whole + fraction;
  const point = Math.max(whole.length + Number(exponent), 0);
  if (point > MAX_BIGINT_DIGITS || /[1-9]/.test(digits.slice(point))) return undefined;
  return BigInt(`${sign}0${digits.slice(0, point).padEnd(point, '0')}`);
}

/** Reads a date as a Model's date field does, so text with no zone is UTC. It also takes any year of a Date. */
export function readDate(text: string): Date | undefined {
  const year = EXPANDED_YEAR.exec(text.trim())?.[0];
  if (year === undefined) return parseDate(text);
  const cycles = Math.floor((Number(year) - 2000) / 400);
  const sameDay = parseDate(text.replace(year, String(Number(year) - cycles * 400)));
  const date = new Date(Number(sameDay) + cycles * MS_IN_400_YEARS);
  return Number.isNaN(date.getTime()) ? undefined : date;
}
