import { UsageError } from 'ravel/plugin';
import { messageOf } from './errors';
import type { JobSettings } from './settings';

/** Gives the first tick after a time, or Infinity if there is none. Both are milliseconds since 1970. */
export type Schedule = (after: number) => number;

interface Field {
  readonly first: number;
  readonly last: number;
  readonly names?: readonly string[];
}

/** The six fields of an expression, from the seconds to the day of the week. */
const FIELDS: readonly Field[] = [
  { first: 0, last: 59 },
  { first: 0, last: 59 },
  { first: 0, last: 23 },
  { first: 1, last: 31 },
  { first: 1, last: 12, names: 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ') },
  { first: 0, last: 6, names: 'sun mon tue wed thu fri sat'.split(' ') },
];
const DAY_OF_WEEK = 5;
const RANGE = /(?<=^\+?|,)(\w+)-(\w+)(?:\/(\d+))?(?=,|$)/g;

/** NaN for text that is no value of the field. */
function valueOf(text: string, field: Field): number {
  const named = field.names?.indexOf(text.toLowerCase()) ?? -1;
  if (named >= 0) return field.first + named;
  // Sunday is both 0 and 7.
  const last = field === FIELDS[DAY_OF_WEEK] ? 7 : field.last;
  return /^\d+$/.test(text) && Number(text) >= field.first && Number(text) <= last ? Number(text) : NaN;
}

/** Croner refuses a range that wraps, such as `22-2`, so each is written out as a list. */
function unwrapRanges(text: string, field: Field): string {
  return text.replace(RANGE, (range, fromText: string, toText: string, stepText: string = '1') => {
    const from = valueOf(fromText, field);
    const to = valueOf(toText, field);
    const step = Number(stepText);
    if (!(from > to && step > 0)) return range;
    const size = field.last - field.first + 1;
    const values = [];
    for (let value = from; value <= to + size; value += step)
      values.push(value > field.last ? value - size : value);
    return values.join(',');
  });
}

/**
 * The expression as Croner needs it. When the clocks change, Croner runs each time of day once only if the
 * expression has no wildcard in its time. That is right for every job but one that runs in all hours.
 */
function normalise(cron: string): string {
  const { CronPattern } = require('croner') as typeof import('croner');
  const given = cron.trim().split(/\s+/);
  if (given.length !== 5 && given.length !== 6) return cron;
  if (given.length === 5) given.unshift('0');
  const fields = FIELDS.map((field, at) => unwrapRanges(given[at] as string, field));
  const { second, minute, hour } = new CronPattern(fields.join(' '));
  const listOf = (flags: number[]): string =>
    flags.flatMap((isSet, value) => (isSet ? [value] : [])).join(',');
  return [listOf(second), listOf(minute), hour.every(Boolean) ? '*' : listOf(hour), ...fields.slice(3)].join(
    ' ',
  );
}

/** Checks a job's `cron` and `timezone`. `where` begins the error. */
export function scheduleOf({ cron, timezone }: JobSettings, where: string): Schedule | undefined {
  const refusal = (problem: string): UsageError =>
    new UsageError('RAVEL_JOB_INVALID', `${where} ${problem}.`);
  if (cron === undefined) {
    if (timezone !== undefined) throw refusal('has a timezone but no cron. Add cron, or remove timezone');
    return undefined;
  }
  try {
    new Intl.DateTimeFormat('en', { timeZone: timezone ?? 'UTC' });
  } catch {
    throw refusal(`has the unknown timezone '${timezone}'. Give an IANA name, such as 'Europe/Berlin'`);
  }

  const { Cron } = require('croner') as typeof import('croner');
  const advice = "Give five fields, such as '0 3 * * *', or six with the seconds first";
  let schedule: Schedule;
  try {
    // Croner would read text with a colon as the date of a single run.
    if (cron.includes(':')) throw new Error('a date is no cron expression');
    const pattern = new Cron(normalise(cron), {
      timezone: timezone ?? 'UTC',
      mode: '5-or-6-parts',
      fixedTimeRule: 'no-wildcard',
    });
    schedule = (after) => pattern.nextRun(new Date(after))?.getTime() ?? Infinity;
    if (schedule(Date.now()) === Infinity) throw new Error('no date matches it');
  } catch (error) {
    throw refusal(`has the invalid cron '${cron}' (${messageOf(error)}). ${advice}`);
  }
  return schedule;
}
