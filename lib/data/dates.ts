// Reads the ways in which browsers and databases write a date. `new Date(text)` is never given such text,
// because it guesses at ambiguous spellings and falls back on the server's own time zone.

const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);
const MAX_TEXT_LENGTH = 150;

const WEEKDAY = String.raw`(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?,? )?`;
const TIME = String.raw`(?<hour>\d\d?):(?<minute>\d\d)(?::(?<second>\d\d)(?:[.,](?<fraction>\d+))?)?(?:\s?(?<half>[ap])m)?`;
// A plus sign that wasn't escaped in a query arrives as a space.
const OFFSET = String.raw`(?<sign>[+ -])(?<hours>\d\d)(?::?(?<minutes>\d\d)(?::(?<seconds>\d\d))?)?`;
// A zone's name, as in `GMT+0200 (Central European Summer Time)`, is ignored where it follows an offset.
const ZONE = String.raw`(?: ?(?:z|utc|gmt)| ?(?:utc|gmt)?${OFFSET}(?: \([^()]+\)| [a-z]{3,5})?)(?:\[[\w/+:-]+\])?`;
const TIME_AND_ZONE = `(?:(?:T|,? )${TIME}(?:${ZONE})?)?`;

const SPELLINGS = [
  // ISO 8601 and SQL: 2024-03-05 14:30:00+02
  String.raw`(?<year>\d{4})(?<mark>[-/])(?<month>\d\d?)\k<mark>(?<day>\d\d?)${TIME_AND_ZONE}`,
  // ISO 8601's basic format: 20240305T143000Z
  String.raw`(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)T(?<hour>\d\d)(?<minute>\d\d)(?<second>\d\d)?(?:[.,](?<fraction>\d+))?(?:${ZONE})?`,
  // toUTCString(): Tue, 05 Mar 2024 12:30:00 GMT
  String.raw`${WEEKDAY}(?<day>\d\d?)[ -](?<month>[a-z]{3,9})[ -](?<year>\d{4})${TIME_AND_ZONE}`,
  // toString(): Tue Mar 05 2024 14:30:00 GMT+0200
  String.raw`${WEEKDAY}(?<month>[a-z]{3,9}) (?<day>\d\d?),? (?<year>\d{4})${TIME_AND_ZONE}`,
  // PostgreSQL's traditional style: Tue Mar 05 12:30:00 2024 UTC
  String.raw`${WEEKDAY}(?<month>[a-z]{3})  ?(?<day>\d\d?) ${TIME} (?<year>\d{4})(?:${ZONE})?`,
].map((source) => new RegExp(`^${source}$`, 'i'));

type Parts = Record<string, string | undefined>;

function partsOf(text: string): Parts | undefined {
  if (text.length > MAX_TEXT_LENGTH) return undefined;
  for (const spelling of SPELLINGS) {
    const parts = spelling.exec(text.trim())?.groups;
    if (parts) return parts;
  }
  return undefined;
}

/** Midnight UTC of the day as written, in milliseconds, or NaN if the calendar has no such day. */
function midnightOf({ year, month = '', day }: Parts): number {
  const index = /\d/.test(month)
    ? Number(month) - 1
    : MONTHS.findIndex((name) => name.startsWith(month.toLowerCase()));
  const date = new Date(0);
  date.setUTCFullYear(Number(year), index, Number(day));
  // Date would turn 30 February into a day of March.
  return date.getUTCMonth() === index && date.getUTCDate() === Number(day) ? date.getTime() : NaN;
}

function millisecondsOf(hours = '0', minutes = '0', seconds = '0'): number {
  if (Number(minutes) > 59 || Number(seconds) > 59) return NaN;
  return ((Number(hours) * 60 + Number(minutes)) * 60 + Number(seconds)) * 1000;
}

function timeOfDay({ hour = '0', minute, second, fraction = '', half }: Parts): number {
  if (half && (Number(hour) < 1 || Number(hour) > 12)) return NaN;
  const hours = half ? (Number(hour) % 12) + (half.toLowerCase() === 'p' ? 12 : 0) : hour;
  const time = millisecondsOf(String(hours), minute, second) + Number(fraction.padEnd(3, '0').slice(0, 3));
  return time <= millisecondsOf('24') ? time : NaN;
}

function offsetOf({ sign, hours = '0', minutes, seconds }: Parts): number {
  return Number(hours) > 23 ? NaN : millisecondsOf(hours, minutes, seconds) * (sign === '-' ? -1 : 1);
}

/** Reads an instant. Text without a zone is UTC, and digits past the millisecond are dropped. */
export function parseDate(text: string): Date | undefined {
  const parts = partsOf(text);
  const time = parts ? midnightOf(parts) + timeOfDay(parts) - offsetOf(parts) : NaN;
  return Number.isNaN(time) ? undefined : new Date(time);
}

/** Reads a day, as `2024-02-29`. Any time but midnight UTC is refused, since its day depends on the zone. */
export function parseDay(text: string): string | undefined {
  const parts = partsOf(text);
  const time = parts && timeOfDay(parts) === 0 && offsetOf(parts) === 0 ? midnightOf(parts) : NaN;
  return Number.isNaN(time) ? undefined : new Date(time).toISOString().slice(0, 10);
}

/** Reads an instant to the microsecond, as ISO text of a fixed length, which sorts in the order of time. */
export function parseMicroseconds(text: string): string | undefined {
  const microseconds = (partsOf(text)?.fraction ?? '').padEnd(6, '0').slice(3, 6);
  return parseDate(text)?.toISOString().replace('Z', `${microseconds}Z`);
}
