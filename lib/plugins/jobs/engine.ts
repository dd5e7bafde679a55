import { UsageError, type Host } from 'ravel/plugin';
import type { Backend } from './backend';
import { BullMQDispatcher } from './dispatch/bullmq';
import type { Dispatcher } from './dispatch/dispatcher';
import { WakeUps } from './dispatch/wake-ups';
import type { Handlers, JobHandler } from './handlers';
import { JobMaker } from './new-job';
import { JobQueue } from './queue';
import type { JobReference } from './storage/job-store';
import { storedNamesOf } from './storage/stored-name';
import { ConnectionShare } from './worker/connection-share';
import { Poller } from './worker/poller';
import type { Detach } from './worker/repeater';
import { Scheduler } from './worker/scheduler';
import { Worker } from './worker/worker';

/** Connects the store, the worker and the dispatcher. It has no timer or connection until it is used. */
export class Engine {
  readonly #host: Host;
  readonly #handlers: Handlers;
  readonly #worker: Worker;
  readonly #poller: Poller;
  readonly #scheduler: Scheduler;
  readonly #dispatcher: Dispatcher;
  readonly #shares = new Map<string, ConnectionShare>();
  #isClosing = false;

  readonly backend: Backend;
  readonly queue: JobQueue;

  constructor(host: Host, handlers: Handlers, backend: Backend) {
    const { lease, retention, bull } = backend;
    const { records, overview, tenantJobs, claims, upkeep } = backend.store;
    const log = host.app.log.getLogger('jobs');
    const maker = new JobMaker(host);
    // A worker is often woken by a request, and must keep nothing of that request's context.
    const detach: Detach = (work) => host.detach(work);
    const onReady = (jobs: readonly JobReference[]): void => {
      if (host.purpose !== 'test') this.#dispatcher.announce(jobs);
    };
    const worker = new Worker({
      host,
      backend,
      claims,
      lease,
      log,
      detach,
      handlers: handlers.all,
      shareOf: (provider) => this.#shareOf(provider),
      onWaiting: ({ claim: { id, name, version, priority }, state, delay = 0 }) => {
        if (state === 'ready') onReady([{ id, name, priority, version: version + 1 }]);
        else this.#poller.pollWithin(delay);
      },
    });

    this.#host = host;
    this.#handlers = handlers;
    this.#worker = worker;
    this.backend = backend;
    this.#dispatcher = bull
      ? new BullMQDispatcher({ ...bull, prefix: `${bull.prefix}bull`, claims, worker, lease, log, detach })
      : new WakeUps({ replicas: host.replicas, worker, detach });
    this.#poller = new Poller({
      upkeep,
      lease,
      retention,
      log,
      detach,
      onReady,
      leases: worker.leases,
      onBacklog: (name) => this.#dispatcher.remind(name),
    });
    this.#scheduler = new Scheduler({ upkeep, maker, onReady, log, detach, handlers: handlers.all });
    this.queue = new JobQueue({
      host,
      handlers,
      maker,
      records,
      overview,
      tenantJobs,
      onReady: (job) => onReady([job]),
      onScheduled: (delay) => this.#poller.pollWithin(delay),
    });
  }

  /** Begins to run the jobs of these handlers. */
  begin(handlers: readonly JobHandler[]): void {
    this.#worker.leases.start();
    this.#host.detach(() => this.#dispatcher.start(handlers));
    this.#poller.start(handlers.flatMap(({ name }) => storedNamesOf(name)));
    this.#scheduler.start(handlers);
  }

  async drain(): Promise<void> {
    const worker = this.#worker;
    if (this.#host.transaction || this.#isClosing) {
      throw new UsageError(
        this.#isClosing ? 'RAVEL_CLOSED' : 'RAVEL_BAD_ARGUMENT',
        'jobs.drain() was called inside a transaction, or after close(). Call it from the test itself, while the app runs.',
      );
    }
    worker.leases.start();
    for (let isBusy = true; isBusy;) {
      const { progress } = worker;
      await this.queue.stored();
      const pause = await this.#poller.poll();
      for (const name of this.#handlers.all.flatMap((handler) => storedNamesOf(handler.name)))
        worker.wake(name);
      await worker.idle();
      isBusy = worker.progress !== progress || pause === 0;
    }
  }

  stopClaiming(): void {
    this.#isClosing = true;
    this.#dispatcher.stopDelivering();
    this.#worker.stopClaiming();
    void this.#poller.stop();
    void this.#scheduler.stop();
  }

  async finish(timeout: number): Promise<void> {
    this.stopClaiming();
    await this.#worker.close(timeout);
  }

  async close(): Promise<void> {
    await this.queue.stored();
    await this.#dispatcher.close();
    this.backend.bull?.redis.close();
    await Promise.all([this.#poller.stop(), this.#scheduler.stop()]);
  }

  /** The connections of a provider that jobs may hold. */
  #shareOf(name: string): ConnectionShare {
    let share = this.#shares.get(name);
    if (!share) {
      const provider = this.#host.app.databaseProviders().find((each) => each.name === name);
      // A provider with one transaction at a time is SQLite, which reads on other connections than it writes on.
      share = new ConnectionShare(this.#host.poolSize(name), provider?.supports?.concurrency === false);
      this.#shares.set(name, share);
    }
    return share;
  }
}
