import { UsageError } from 'ravel/plugin';
import type { JobOptions } from './types';

/** The options of `@job`, checked and with their defaults. */
export interface JobSettings {
  readonly name: string | undefined;
  readonly queue: string;
  readonly attempts: number;
  readonly backoff: number;
  readonly concurrency: number;
  readonly timeout: number;
  readonly on: readonly string[];
  readonly cron: string | undefined;
  readonly timezone: string | undefined;
}

const NUMBERS = ['attempts', 'backoff', 'concurrency', 'timeout'] as const;
const TEXTS = ['name', 'queue', 'cron', 'timezone'] as const;
export const JOB_OPTIONS = [...TEXTS, ...NUMBERS, 'on'] as const;
/** The longest delay of a timer, and the largest integer that the table holds. */
const MAX_NUMBER = 2 ** 31 - 1;

const refusal = (advice: string): UsageError => new UsageError('RAVEL_DECORATOR_ARGUMENT', `@job ${advice}.`);

export function readSettings(options: JobOptions): JobSettings {
  const number = (key: (typeof NUMBERS)[number], fallback: number, min: number): number => {
    const value: unknown = options[key] ?? fallback;
    if (typeof value === 'number' && Number.isInteger(value) && value >= min && value <= MAX_NUMBER)
      return value;
    throw refusal(`needs a whole number from ${min} to ${MAX_NUMBER} for ${key}`);
  };
  const text = (key: (typeof TEXTS)[number]): string | undefined => {
    const value: unknown = options[key];
    if (value === undefined || typeof value === 'string') return value;
    throw refusal(`needs text for ${key}`);
  };
  const events: unknown[] = [options.on === undefined ? [] : options.on].flat();
  if (!events.every((event) => typeof event === 'string' && event !== ''))
    throw refusal("needs an event's name for on, or a list of names: { on: 'users.created' }");

  return {
    name: text('name'),
    queue: text('queue') ?? 'default',
    attempts: number('attempts', 10, 1),
    backoff: number('backoff', 1000, 0),
    concurrency: number('concurrency', 10, 1),
    timeout: number('timeout', 300_000, 1),
    on: [...new Set(events as string[])],
    cron: text('cron'),
    timezone: text('timezone'),
  };
}
