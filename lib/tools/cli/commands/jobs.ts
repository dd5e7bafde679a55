import { UsageError } from '../../../../decorators/usage-error';
import { internalsOf } from '../../../app/built-ins';
import type { JobRecord, Jobs, JobState } from '../../../plugins/jobs';
import { jobsFeatureOf } from '../jobs-feature';
import { wiredApp } from '../load-app';
import { locateApp } from '../locate';
import { note, print, printTable } from '../terminal';

interface ListFlags {
  state?: JobState;
  name?: string;
  limit: string;
  json?: boolean;
}

const MAX_ERROR_LENGTH = 100;

/** An error may quote a user's text, and a terminal would obey the control characters in it. */
const printable = (text: string): string => text.replace(/\p{Cc}/gu, ' ');

/** Does one thing with the app's jobs. It runs no hook and no job. */
async function withJobs(
  file: string | undefined,
  work: (jobs: Jobs, names: string[]) => Promise<void>,
): Promise<void> {
  const app = await wiredApp(locateApp(file));
  const feature = jobsFeatureOf(app);
  try {
    await work(feature.jobs, app.describe().jobs?.map(({ name }) => name) ?? []);
  } finally {
    await feature.stop();
    await internalsOf(app, 'The command line').transactions.stop();
  }
}

function rowOf({ id, name, state, attempts, runAt, error }: JobRecord): string[] {
  const summary = error?.split('\n', 1)[0]?.slice(0, MAX_ERROR_LENGTH) ?? '';
  return [id, name, state, String(attempts), `${runAt.toISOString().slice(0, 19)}Z`, summary].map(printable);
}

/** `ravel jobs list` */
export function list(file: string | undefined, { state, name, limit, json }: ListFlags): Promise<void> {
  return withJobs(file, async (jobs, known) => {
    const found = await jobs.list({ state, name, limit: Number(limit) });
    if (json) return print(JSON.stringify(found, null, 2));
    const counts = Object.entries(await jobs.counts()).map(([each, count]) => `${count} ${each}`);
    print(counts.join(', '), '');
    if (found.length === 0) return print('No job matches.');
    printTable(['ID', 'NAME', 'STATE', 'ATTEMPTS', 'DUE', 'ERROR'], found.map(rowOf));
    const unhandled = found.filter((job) => job.state === 'waiting' && !known.includes(job.name));
    for (const each of new Set(unhandled.map((job) => job.name)))
      note(`This app has no handler named '${printable(each)}', so it will not run those jobs.`);
  });
}

async function refusal(jobs: Jobs, id: string, rule: string): Promise<UsageError> {
  const job = await jobs.get(id);
  const message = job
    ? `The job ${id} is ${job.state}. ${rule}`
    : `There is no job ${JSON.stringify(id)}. Find its id with: ravel jobs list`;
  return new UsageError('RAVEL_BAD_ARGUMENT', message);
}

/** `ravel jobs retry` */
export function retry(id: string, file: string | undefined): Promise<void> {
  return withJobs(file, async (jobs) => {
    if (!(await jobs.retry(id)))
      throw await refusal(jobs, id, 'Only a failed or cancelled job can be retried.');
    print(`The job ${id} will run again.`);
  });
}

/** `ravel jobs cancel` */
export function cancel(id: string, file: string | undefined): Promise<void> {
  return withJobs(file, async (jobs) => {
    if (!(await jobs.cancel(id))) throw await refusal(jobs, id, 'Only a waiting job can be cancelled.');
    print(`The job ${id} is cancelled.`);
  });
}
