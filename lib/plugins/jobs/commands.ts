import { UsageError, type Command, type CommandCall } from 'ravel/plugin';
import type { JobsRuntime } from './runtime';
import type { JobRecord } from './types';

type Call = CommandCall<JobsRuntime>;

const MAX_ERROR_LENGTH = 100;

function runtimeOf({ instance }: Call): JobsRuntime {
  if (instance) return instance;
  throw new UsageError('RAVEL_JOB_UNKNOWN', 'The app has no jobs. Write one with: ravel generate job <name>');
}

function rowOf({ id, name, state, attempts, runAt, error }: JobRecord): string[] {
  const summary = error?.split('\n', 1)[0]?.slice(0, MAX_ERROR_LENGTH) ?? '';
  return [id, name, state, String(attempts), `${runAt.toISOString().slice(0, 19)}Z`, summary];
}

async function list(call: Call): Promise<void> {
  const { print, printTable } = call;
  const { state, name, limit = 100, json } = call.options;
  const { engine, handlers } = runtimeOf(call);
  const found = await engine.queue.list({ state, name, limit: Number(limit) });
  if (json) return print(JSON.stringify(found, null, 2));
  const counts = Object.entries(await engine.queue.counts()).map(([each, count]) => `${count} ${each}`);
  print(counts.join(', '), '');
  if (found.length === 0) return print('No job matches.');
  printTable(['ID', 'NAME', 'STATE', 'ATTEMPTS', 'DUE', 'ERROR'], found.map(rowOf));

  const known = handlers.all.map((handler) => handler.name);
  const unhandled = found.filter((job) => job.state === 'waiting' && !known.includes(job.name));
  for (const each of new Set(unhandled.map((job) => job.name.replace(/\p{Cc}/gu, ' '))))
    console.error(`This app has no handler named '${each}', so it will not run those jobs.`);
}

async function change(call: Call, action: 'retry' | 'cancel', outcome: string, rule: string): Promise<void> {
  const [id = ''] = call.args;
  const { queue } = runtimeOf(call).engine;
  if (await queue[action](id)) return call.print(`The job ${id} ${outcome}.`);
  const job = await queue.get(id);
  const message = job
    ? `The job ${id} is ${job.state}. ${rule}`
    : `There is no job ${JSON.stringify(id)}. Find its id with: ravel jobs list`;
  throw new UsageError('RAVEL_BAD_ARGUMENT', message);
}

function work(call: Call): void {
  const queues = call.args.flatMap((word) => word.split(',')).map((each) => each.trim());
  runtimeOf(call).selectQueues(queues.filter(Boolean));
}

export const COMMANDS: readonly Command<JobsRuntime>[] = [
  { usage: 'work [queues...]', description: 'run jobs, with no port open', startsApp: true, run: work },
  {
    usage: 'jobs list',
    description: 'count the jobs, and list the newest',
    isDefault: true,
    options: {
      '--state <state>': 'waiting, running, done, failed or cancelled',
      '--name <name>': 'such as mail.receipt',
      '--limit <count>': 'how many to list, up to 1000 (default: 100)',
      '--json': 'print JSON, with payloads and whole errors',
    },
    run: list,
  },
  {
    usage: 'jobs retry <id>',
    description: 'run a failed or cancelled job again',
    run: (call) => change(call, 'retry', 'will run again', 'Only a failed or cancelled job can be retried.'),
  },
  {
    usage: 'jobs cancel <id>',
    description: 'cancel a waiting job',
    run: (call) => change(call, 'cancel', 'is cancelled', 'Only a waiting job can be cancelled.'),
  },
];
