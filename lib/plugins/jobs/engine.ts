import { UsageError } from '../../../decorators/usage-error';
import type { Backend } from './backend';
import { BullMQDispatcher } from './dispatch/bullmq';
import type { Dispatcher } from './dispatch/dispatcher';
import { WakeUps } from './dispatch/wake-ups';
import type { Handlers, JobHandler } from './handlers';
import type { JobInvocation } from './invocation';
import type { JobNeeds } from './needs';
import { JobMaker } from './new-job';
import { JobQueue } from './queue';
import type { JobReference } from './storage/job-store';
import { storedNamesOf } from './storage/stored-name';
import { ConnectionShare } from './worker/connection-share';
import { ConnectionWatch } from './worker/connection-watch';
import { Poller } from './worker/poller';
import type { Detach } from './worker/repeater';
import { Scheduler } from './worker/scheduler';
import { Worker } from './worker/worker';

/** Connects the store, the worker and the dispatcher. It has no timer or connection until it is used. */
export class Engine {
  readonly #needs: JobNeeds;
  readonly #handlers: Handlers;
  readonly #detach: Detach;
  readonly #worker: Worker;
  readonly #poller: Poller;
  readonly #scheduler: Scheduler;
  readonly #dispatcher: Dispatcher;
  readonly #shares = new Map<string, ConnectionShare>();

  readonly backend: Backend;
  readonly queue: JobQueue;

  constructor(needs: JobNeeds, handlers: Handlers, backend: Backend) {
    const { transactions, diagnostics, deadlines, store, status } = needs;
    const { lease, retention, bull } = backend;
    const { records, overview, claims, upkeep } = backend.store;
    const log = needs.logs.logger('jobs');
    const maker = new JobMaker(diagnostics, needs.work);
    // A worker is often woken by a request, and must keep nothing of that request's context.
    const untraced: Detach = (work) =>
      needs.work.begin(() => (diagnostics.tracer ? diagnostics.tracer.untraced(work) : work()));
    const onReady = (jobs: readonly JobReference[]): void => {
      if (status.purpose !== 'test') this.#dispatcher.announce(jobs);
    };

    this.#needs = needs;
    this.#handlers = handlers;
    this.#detach = untraced;
    this.backend = backend;
    const worker = (this.#worker = new Worker({
      ...{ claims, lease, log, deadlines, handlers: handlers.all, detach: untraced },
      runJob: (work, carried) => needs.work.begin(work, carried),
      shareOf: (provider) => this.shareOf(provider),
      onWaiting: ({ claim: { id, name, version, priority }, state, delay = 0 }) =>
        state === 'ready'
          ? onReady([{ id, name, priority, version: version + 1 }])
          : this.#poller.pollWithin(delay),
    }));
    this.#dispatcher = bull
      ? new BullMQDispatcher({
          ...bull,
          claims,
          worker,
          lease,
          log,
          detach: untraced,
          prefix: store.key('jobs', 1, 'bull'),
        })
      : new WakeUps({ store, worker, detach: untraced });
    this.#poller = new Poller({
      ...{ upkeep, lease, retention, log, onReady, leases: worker.leases, detach: untraced },
      onBacklog: (name) => this.#dispatcher.remind(name),
    });
    this.#scheduler = new Scheduler({
      upkeep,
      maker,
      onReady,
      log,
      handlers: handlers.all,
      detach: untraced,
    });
    this.queue = new JobQueue({
      ...{ transactions, handlers, maker, records, overview },
      onReady: (job) => onReady([job]),
      onScheduled: (delay) => this.#poller.pollWithin(delay),
    });
  }

  /** The connections of a provider that jobs may hold. */
  shareOf(provider: string): ConnectionShare {
    const { transactions } = this.#needs;
    let share = this.#shares.get(provider);
    if (!share) {
      share = new ConnectionShare(
        transactions.sourceNamed(provider, 'A job').provider,
        transactions.isSandboxed,
      );
      this.#shares.set(provider, share);
    }
    return share;
  }

  /**
   * Call it as a job's transaction begins. Another replica can then end the transaction when it takes the job back,
   * and this one notices if the connection goes silent.
   */
  async watchTransaction(invocation: JobInvocation): Promise<void> {
    const { transactions, deadlines } = this.#needs;
    const { sql, lease } = this.backend;
    if (!sql || sql.database.dialect === 'sqlite' || transactions.isSandboxed) return;
    const { name } = sql.database.provider;
    if (!transactions.isOpen(name)) return;
    const { sessions } = sql;
    const { claim } = invocation;
    const connection = transactions.db.current(name);
    const onLost = (): void => {
      invocation.connectionError = `The job's connection to the database '${name}' stopped answering.`;
      deadlines.cancel(
        invocation,
        Object.assign(new Error(invocation.connectionError), { name: 'AbortError' }),
      );
    };
    const watch = new ConnectionWatch({ sessions, connection, claim, lease, onLost, detach: this.#detach });
    // `afterEnd` alone would come behind the job's own after-commit work, which may be slow.
    void transactions.db.afterCommit(() => watch.stop());
    transactions.afterEnd(() => watch.stop());
    await sessions.mark(connection, claim);
  }

  /** Begins to run the jobs of these handlers. */
  begin(handlers: readonly JobHandler[]): void {
    this.#worker.leases.start();
    this.#detach(() => this.#dispatcher.start(handlers));
    this.#poller.start(handlers.flatMap(({ name }) => storedNamesOf(name)));
    this.#scheduler.start(handlers);
  }

  async drain(): Promise<void> {
    const worker = this.#worker;
    if (this.#needs.transactions.isOpen() || this.#needs.status.isClosing) {
      throw new UsageError(
        this.#needs.status.isClosing ? 'RAVEL_CLOSED' : 'RAVEL_BAD_ARGUMENT',
        'jobs.drain() was called inside a transaction, or after close(). Call it from the test itself, while the app runs.',
      );
    }
    worker.leases.start();
    for (let isBusy = true; isBusy;) {
      const { progress } = worker;
      await this.queue.storing.drain();
      const pause = await this.#poller.poll();
      for (const name of this.#handlers.all.flatMap((handler) => storedNamesOf(handler.name)))
        worker.wake(name);
      await worker.idle();
      isBusy = worker.progress !== progress || pause === 0;
    }
  }

  stopClaiming(): void {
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
    await this.#dispatcher.close();
    this.backend.bull?.redis.close();
    await Promise.all([this.#poller.stop(), this.#scheduler.stop()]);
  }
}
