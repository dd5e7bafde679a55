import { definePlugin } from 'ravel/plugin';
import { COMMANDS } from './commands';
import { JobsDashboard } from './dashboard/dashboard';
import { job } from './job';
import { Jobs } from './jobs';
import { JOBS_RUNTIME, JobsRuntime } from './runtime';

// The parameters of jobs are registered by the core, because released apps set them without importing this entry.
definePlugin({
  name: 'jobs',
  classes: [Jobs, JobsDashboard],
  decorators: [job],
  commands: COMMANDS,
  setup(host) {
    const runtime = new JobsRuntime(host);
    host.provide(Jobs, new Jobs(runtime));
    host.provide(JOBS_RUNTIME, runtime);
    host.requireGuard(JobsDashboard, "every job's payload");
    return runtime;
  },
});
