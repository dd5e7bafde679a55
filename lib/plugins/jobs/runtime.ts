import { token } from 'ravel';
import { suggest, UsageError, type Host } from 'ravel/plugin';
import { backendOf } from './backend';
import { Engine } from './engine';
import { addGauges } from './gauges';
import { Handlers, type JobHandler } from './handlers';

/** How the dashboard finds the app's jobs, even where a test has overridden `Jobs`. */
export const JOBS_RUNTIME = token<JobsRuntime>('jobs runtime');

const queuesOf = (handlers: readonly JobHandler[]): string[] => [
  ...new Set(handlers.map(({ settings }) => settings.queue)),
];

/** One app's jobs: finds the `@job` methods, and takes the engine through the app's phases. */
export class JobsRuntime {
  #engine: Engine | undefined;
  /** The handlers whose jobs this process runs. */
  #selected: JobHandler[] = [];

  readonly handlers: Handlers;

  constructor(readonly host: Host) {
    this.handlers = new Handlers(host);
    host.on('wire', () => this.#wire());
    host.on('start', () => this.#start());
    host.on('work', () => this.#beginWork());
    host.on('closing', () => this.#engine?.stopClaiming());
    host.on('finish', (timeout) => this.#engine?.finish(timeout));
    host.on('drain', () => this.#engine?.queue.stored());
    host.on('stop', () => this.#engine?.close());
    host.describe(() => this.#describe());
  }

  get engine(): Engine {
    if (this.#engine) return this.#engine;
    throw new UsageError(
      'RAVEL_NOT_INITIALISED',
      'Jobs were used before the app was wired. Use them from @postinit on, and not in a constructor.',
    );
  }

  /** For `ravel work`: runs these queues, or with none those of `run jobs`, or else all. */
  selectQueues(wanted: readonly string[]): void {
    const { all } = this.handlers;
    const known = queuesOf(all);
    const refusal = (message: string): UsageError => new UsageError('RAVEL_JOB_UNKNOWN', message);
    if (all.length === 0)
      throw refusal('The app has no @job method. Write one with: ravel generate job <name>');
    const unknown = wanted.find((queue) => !known.includes(queue));
    if (unknown !== undefined) {
      const advice = suggest(unknown, known) || ` The queues are ${known.join(', ')}.`;
      throw refusal(`No job is in the queue '${unknown}'.${advice}`);
    }
    if (wanted.length > 0) this.#selected = all.filter(({ settings }) => wanted.includes(settings.queue));
    else if (!Array.isArray(this.host.parameter('run jobs'))) this.#selected = all;
    if (this.#selected.length === 0)
      throw refusal(
        `'run jobs' selects no job. Name the queues to run, as in: ravel work ${known.join(' ')}`,
      );
  }

  async #wire(): Promise<void> {
    const { host, handlers } = this;
    await handlers.collect();
    this.#selected = this.#selectedByParameter();
    const backend = backendOf(host);
    const engine = new Engine(host, handlers, backend);
    this.#engine = engine;
    for (const handler of handlers.all) {
      for (const event of handler.settings.on)
        host.onEmit(event, (payload) => engine.queue.addForEvent(handler, payload));
    }
    addGauges(host, engine);
    // With a table, jobs can be added while `jobs redis` is down, so the app is still ready.
    if (!backend.sql) host.probe('jobs redis', () => backend.store.overview.longestWait());
  }

  async #start(): Promise<void> {
    const { sql, bull } = this.engine.backend;
    // The connection logs an outage itself, and the probe reports it.
    if (!sql) await bull?.redis.connected().catch(() => {});
  }

  #beginWork(): void {
    const { purpose, app } = this.host;
    if (purpose === 'test' || this.#selected.length === 0) return;
    this.engine.begin(this.#selected);
    if (purpose === 'work')
      app.log.info('Running the jobs of these queues: %s', queuesOf(this.#selected).join(', '));
  }

  #describe(): object[] | undefined {
    const jobs = this.handlers.all.map(({ name, method, endpoint, settings: { queue, on, cron } }) => ({
      name,
      queue,
      handler: method.label,
      steps: [...endpoint.steps],
      ...(on.length > 0 && { on: [...on] }),
      ...(cron !== undefined && { cron }),
    }));
    return jobs.length > 0 ? jobs : undefined;
  }

  #selectedByParameter(): JobHandler[] {
    const { all } = this.handlers;
    const wanted = this.host.parameter<boolean | string[] | null>('run jobs') ?? true;
    if (typeof wanted === 'boolean') return wanted ? all : [];
    const queues = queuesOf(all);
    for (const queue of wanted.filter((each) => !queues.includes(each)))
      this.host.app.log.warn(
        "'run jobs' names the queue '%s', which no job is in.%s",
        queue,
        suggest(queue, queues),
      );
    return all.filter(({ settings }) => wanted.includes(settings.queue));
  }
}
