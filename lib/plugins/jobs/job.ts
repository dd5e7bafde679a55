import { defineDecorator, type MethodDecorator } from 'ravel/plugin';
import { JOB_OPTIONS, readSettings } from './settings';
import type { JobOptions } from './types';

/** `@job`, written with or without options. */
export interface JobDecorator extends MethodDecorator {
  (options?: JobOptions): MethodDecorator;
}

/** @internal The same decorator, with the type of what it records. */
export const JOB = defineDecorator('job', { options: JOB_OPTIONS, read: readSettings });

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
export const job: JobDecorator = JOB;
