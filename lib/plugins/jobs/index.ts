// The entry point `ravel/jobs`. How its parts fit together:
//
//   JobsRuntime       finds the @job methods, and takes the Engine through the app's phases
//    └─ Engine        puts the rest together
//        ├─ JobStore    holds each job and its state: in SQL tables, or in Redis for an app with no SQL
//        ├─ JobQueue    adds and inspects jobs, for `Jobs`
//        ├─ Dispatcher  tells workers of ready jobs: by a wake-up, or through BullMQ
//        ├─ Worker      claims jobs from the store, runs them, and records how they ended
//        └─ Poller, Scheduler   make delayed and abandoned jobs ready; add the ticks of cron
//
// The store alone decides who runs a job. So a dispatcher may lose or repeat a message without harm.
//
// This folder imports only the package's public entries, as any other plugin would.
import './plugin';

export { JobsDashboard } from './dashboard/dashboard';
export { job, type JobDecorator } from './job';
export { Jobs, type JobArguments, type JobMethod } from './jobs';
export type { AddJobOptions, JobFilter, JobOptions, JobRecord, JobRun, JobState } from './types';
