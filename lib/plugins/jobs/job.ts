import { badArgument, bareOrCalled, readOptions, type MethodDecorator } from '../../../decorators/adapter';
import { EXTENSION } from '../../core/kernel';
import { JOB, type JobSettings } from './annotation';
import { JOBS } from './jobs';
import type { JobOptions } from './types';

/** `@job`, written with or without options. */
export interface JobDecorator extends MethodDecorator {
  (options?: JobOptions): MethodDecorator;
}

const NUMBERS = ['attempts', 'backoff', 'concurrency', 'timeout'] as const;
const TEXTS = ['name', 'queue', 'cron', 'timezone'] as const;
/** The longest delay of a timer, and the largest integer that the table holds. */
const LARGEST = 2 ** 31 - 1;

function readSettings(...args: unknown[]): JobSettings {
  if (args.length > 1) throw badArgument(JOB, 'takes one object of options');
  const options = readOptions(JOB, args[0], [...TEXTS, ...NUMBERS, 'on']);
  const number = (key: (typeof NUMBERS)[number], fallback: number, least: number): number => {
    const value = options[key] ?? fallback;
    if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= LARGEST)
      return value;
    throw badArgument(JOB, `needs a whole number from ${least} to ${LARGEST} for ${key}`);
  };
  const text = (key: (typeof TEXTS)[number]): string | undefined => {
    const value = options[key];
    if (value === undefined || typeof value === 'string') return value;
    throw badArgument(JOB, `needs text for ${key}`);
  };
  const events: unknown[] = [options.on === undefined ? [] : options.on].flat();
  if (!events.every((event) => typeof event === 'string' && event !== ''))
    throw badArgument(JOB, "needs an event's name for on, or a list of names: { on: 'users.created' }");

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

/**
 * Makes a Module's method a durable job, which is called with its payload and a `JobRun`. It runs at least
 * once, on any replica. With `@transaction` on the database that holds the jobs, it takes effect exactly once.
 *
 * @example
 * ```ts
 * import { Module, transaction } from 'ravel';
 * import { job, type JobRun } from 'ravel/jobs';
 *
 * class Mail extends Module {
 *   @job({ attempts: 5 })
 *   async receipt(order: { id: number }, run: JobRun) {
 *     this.log.info('Attempt %d for order %d', run.attempt, order.id);
 *   }
 *
 *   @job({ cron: '0 3 * * *', timezone: 'Europe/Berlin' })
 *   @transaction
 *   async digest() {}
 * }
 * ```
 */
export const job = bareOrCalled(Object.assign({ [EXTENSION]: JOBS }, JOB), readSettings) as JobDecorator;
