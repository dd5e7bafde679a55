import type { Dependency } from '../../../decorators/inject';
import { UsageError } from '../../../decorators/usage-error';
import { suggest, type Faults } from '../../core/errors';
import type { AppDescription, Feature, Gauge, Probe, Step } from '../../core/kernel';
import { backendOf } from './backend';
import { completionStep } from './completion';
import { checkDashboards } from './dashboard/guard';
import { Engine } from './engine';
import { Handlers, type JobHandler } from './handlers';
import { CONNECTION_LIMIT } from '../../data/transactions';
import type { JobInvocation } from './invocation';
import type { JobNeeds } from './needs';

const queuesOf = (handlers: readonly JobHandler[]): string[] => [
  ...new Set(handlers.map(({ settings }) => settings.queue)),
];

/** An app's jobs: finds the `@job` methods, and takes the engine through the app's phases. */
export class JobsFeature<Jobs = unknown> implements Feature {
  readonly #needs: JobNeeds;
  #engine: Engine | undefined;
  /** The handlers that `run jobs` selects. */
  #selected: JobHandler[] = [];

  readonly handlers: Handlers;
  readonly jobs: Jobs;
  readonly provides: readonly (readonly [Dependency, unknown])[];
  readonly steps: readonly Step[];

  /** `Facade` is the class that the app injects. It is handed in, because its file imports this one. */
  constructor(needs: JobNeeds, Facade: new (feature: JobsFeature<Jobs>) => Jobs) {
    this.#needs = needs;
    this.handlers = new Handlers(needs);
    this.jobs = new Facade(this);
    this.provides = [[Facade, this.jobs]];
    this.steps = [
      completionStep(needs.transactions, () => this.engine),
      {
        name: 'connection limit',
        place: 'trace',
        requires: [],
        isUnlisted: true,
        wrap: ({ transport }, next) =>
          transport.kind !== 'job'
            ? next
            : (run) => {
                const take = (provider: string, readOnly: boolean): Promise<() => void> =>
                  this.engine.shareOf(provider).take(readOnly, () => (run as JobInvocation).signal);
                return next(Object.assign(run, { [CONNECTION_LIMIT]: take }));
              },
      },
    ];
  }

  get engine(): Engine {
    if (this.#engine) return this.#engine;
    throw new UsageError(
      'RAVEL_NOT_INITIALISED',
      'Jobs were used before the app was wired. Use them from @postinit on, and not in a constructor.',
    );
  }

  async wire(faults: Faults): Promise<void> {
    const { container, eventBus } = this.#needs;
    checkDashboards(container.parts, faults);
    await this.handlers.collect(faults);
    this.#selected = faults.attempt(() => this.#select()) ?? [];
    const engine = (this.#engine = new Engine(this.#needs, this.handlers, await backendOf(this.#needs)));
    for (const handler of this.handlers.all) {
      for (const event of handler.settings.on)
        eventBus.onEmit(event, (payload) => engine.queue.addForEvent(handler, payload));
    }
  }

  /** For `ravel work`: runs these queues, or with none those of `run jobs`, or else all. It gives their names. */
  runQueues(wanted: readonly string[]): string[] {
    const { all } = this.handlers;
    const known = queuesOf(all);
    const unknown = wanted.find((queue) => !known.includes(queue));
    if (unknown !== undefined || all.length === 0) {
      const message =
        unknown === undefined || all.length === 0
          ? 'The app has no @job method. Write one with: ravel generate job <name>'
          : `No job is in the queue '${unknown}'.${suggest(unknown, known) || ` The queues are ${known.join(', ')}.`}`;
      throw new UsageError('RAVEL_JOB_UNKNOWN', message);
    }
    if (wanted.length > 0) this.#selected = all.filter(({ settings }) => wanted.includes(settings.queue));
    else if (!Array.isArray(this.#needs.parameters.get('run jobs'))) this.#selected = all;
    if (this.#selected.length > 0) return queuesOf(this.#selected);
    throw new UsageError(
      'RAVEL_JOB_UNKNOWN',
      `'run jobs' selects no job. Name the queues to run, as in: ravel work ${known.join(' ')}`,
    );
  }

  describe(): Partial<AppDescription> {
    const jobs = this.handlers.all.map(({ name, part, member, steps, settings: { queue, on, cron } }) => ({
      ...{ name, queue, handler: part.label(member), steps: [...steps] },
      ...(on.length > 0 && { on: [...on] }),
      ...(cron !== undefined && { cron }),
    }));
    return jobs.length > 0 ? { jobs } : {};
  }

  /** With a table, jobs can be added while `jobs redis` is down, so the app is still ready. */
  probes(): Probe[] {
    const { sql, store } = this.#engine?.backend ?? {};
    if (sql) return sql.database.tables.probes();
    return store ? [{ name: 'jobs redis', check: () => store.overview.longestWait() }] : [];
  }

  gauges(): Gauge[] {
    const { queue, backend } = this.engine;
    return [
      {
        name: 'ravel.jobs.count',
        unit: '{job}',
        description: 'Stored jobs, by state.',
        measure: async () =>
          Object.entries(await queue.estimatedCounts()).map(([state, value]) => ({
            value,
            labels: { 'ravel.job.state': state },
          })),
      },
      {
        name: 'ravel.jobs.oldest_wait',
        unit: 's',
        description: 'How long the oldest job that is due has waited.',
        measure: async () => [{ value: (await backend.store.overview.longestWait()) / 1000 }],
      },
    ];
  }

  async createTables(provider: string | undefined): Promise<string[]> {
    const database = this.#engine?.backend.sql?.database;
    return database && (provider ?? database.provider.name) === database.provider.name
      ? database.tables.create()
      : [];
  }

  async start(): Promise<void> {
    const { sql, bull } = this.engine.backend;
    if (sql) return sql.database.tables.start();
    // The connection logs an outage itself, and the probe reports it.
    await bull?.redis.connected().catch(() => {});
  }

  beginWork(): void {
    if (this.#needs.status.purpose !== 'test' && this.#selected.length > 0) this.engine.begin(this.#selected);
  }

  beginClosing(): void {
    this.#engine?.stopClaiming();
  }

  async stopWork(timeout: number): Promise<void> {
    await this.#engine?.finish(timeout);
  }

  async drain(): Promise<void> {
    await this.#engine?.queue.storing.drain();
  }

  flush(): Promise<void> {
    return this.drain();
  }

  async stop(): Promise<void> {
    await this.drain();
    await this.#engine?.close();
  }

  #select(): JobHandler[] {
    const { all } = this.handlers;
    const wanted = this.#needs.parameters.get<boolean | string[] | null>('run jobs') ?? true;
    if (typeof wanted === 'boolean') return wanted ? all : [];
    const queues = queuesOf(all);
    for (const queue of wanted.filter((each) => !queues.includes(each)))
      this.#needs.logs.root.warn(
        "'run jobs' names the queue '%s', which no job is in.%s",
        queue,
        suggest(queue, queues),
      );
    return all.filter(({ settings }) => wanted.includes(settings.queue));
  }
}
