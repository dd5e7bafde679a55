import type { Annotation } from '../../../decorators/metadata';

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

export const JOB: Annotation<JobSettings> = { name: 'job', places: ['module method'], makesEndpoint: true };
