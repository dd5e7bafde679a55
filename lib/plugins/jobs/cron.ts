import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import type { JobSettings } from './annotation';

/** Gives the first tick after a time, or Infinity if there is none. Both are milliseconds since 1970. */
export type Schedule = (after: number) => number;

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
    const pattern = new Cron(cron, { timezone: timezone ?? 'UTC', mode: '5-or-6-parts' });
    schedule = (after) => pattern.nextRun(new Date(after))?.getTime() ?? Infinity;
    if (schedule(Date.now()) === Infinity) throw new Error('no date matches it');
  } catch (error) {
    throw refusal(`has the invalid cron '${cron}' (${messageOf(error)}). ${advice}`);
  }
  return schedule;
}
