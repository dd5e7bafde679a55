// Reads numbers, booleans, dates and bigints from text. Each function gives `undefined` for text that has
// no such reading, or more than one, so that the schema refuses the text itself.

const BOOLEANS = new Map([
  ...['true', 'on', '1', 'yes'].map((word) => [word, true] as const),
  ...['false', 'off', '0', 'no'].map((word) => [word, false] as const),
]);

// An unescaped + in a query arrives as a space, which is why a space may stand for the offset's sign.
const ISO_DATE =
  /^(\d{4}|[-+]\d{6})-(\d\d)-(\d\d)(?:[T ](\d\d:\d\d)(?:(:\d\d)(?:[.,](\d+))?)?(?: ?(?:Z|UTC)|(?: ?([-+])| )(\d\d)(?::?(\d\d))?))?$/i;

// What a browser sends for a Date in a form or a query: `Tue Mar 05 2024 14:30:00 GMT+0200 (Eastern European Time)`.
const BROWSER_DATE =
  /^[A-Z][a-z]{2} ([A-Z][a-z]{2}) (\d\d) (\d{4}) (\d\d:\d\d:\d\d) GMT([-+ ]\d{4})(?: \([^()]+\))?$/;
const MONTHS = 'Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec'.split(' ');

export function readBoolean(text: string): boolean | undefined {
  return BOOLEANS.get(text.trim().toLowerCase());
}

export function readNumber(text: string): number | undefined {
  if (!/^[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i.test(text.trim())) return undefined;
  const number = Number(text);
  // A long id would be rounded to a different id.
  const isRounded =
    Number.isFinite(number) &&
    !Number.isSafeInteger(number) &&
    /^[-+]?\d+$/.test(text.trim()) &&
    BigInt(text) !== BigInt(number) &&
    String(number) !== text;
  return Number.isFinite(number) && !isRounded ? number : undefined;
}

/** Takes up to 1,000 digits, since the time to parse more grows faster than their number. */
export function readBigInt(text: string): bigint | undefined {
  return /^[-+]?\d{1,1000}$/.test(text.trim()) ? BigInt(text) : undefined;
}

const isoOf = (
  _text: string,
  month: string,
  day: string,
  year: string,
  time: string,
  offset: string,
): string => `${year}-${String(MONTHS.indexOf(month) + 1).padStart(2, '0')}-${day}T${time}${offset}`;

/** Takes ISO 8601 with an offset, a day alone (as midnight UTC), an HTTP date, or the text of a JavaScript Date. */
export function readDate(text: string): Date | undefined {
  const match = ISO_DATE.exec(text.trim().replace(BROWSER_DATE, isoOf));
  if (!match) {
    const date = text.length === 29 ? new Date(text) : undefined;
    return date?.toUTCString() === text ? date : undefined;
  }
  const [, year, month, day, time = '00:00', seconds = ':00', fraction = '', sign = '+'] = match;
  const [hours = '00', minutes = '00'] = match.slice(8) as (string | undefined)[];
  const calendarDay = `${year}-${month}-${day}`;
  // Date would read 30 February as a day in March.
  if (new Date(`${calendarDay}T00:00:00Z`).getUTCDate() !== Number(day)) return undefined;
  const milliseconds = fraction.padEnd(3, '0').slice(0, 3);
  const date = new Date(`${calendarDay}T${time}${seconds}.${milliseconds}${sign}${hours}:${minutes}`);
  return Number.isNaN(date.getTime()) ? undefined : date;
}

/**
 * The value that counts when a checkbox and its hidden fallback were both sent: `false`, then `true`.
 * The other order is ambiguous, because some frameworks let the first value win and others the last.
 */
export function checkboxValue(values: readonly unknown[]): string | undefined {
  const [hidden, checked] = values;
  if (values.length !== 2 || typeof hidden !== 'string' || typeof checked !== 'string') return undefined;
  return (hidden === '' || readBoolean(hidden) === false) && readBoolean(checked) ? checked : undefined;
}
