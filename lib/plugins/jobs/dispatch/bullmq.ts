import { setImmediate as nextTurn } from 'node:timers/promises';
import type * as BullMQ from 'bullmq';
import type { Logger } from 'ravel';
import { settlesWithin } from 'ravel/plugin';
import type { JobHandler } from '../handlers';
import { MAX_PRIORITY } from '../new-job';
import type { JobsRedis } from '../redis';
import type { JobClaims, JobReference } from '../storage/job-store';
import { restrictedName } from '../storage/stored-name';
import { OutageLog } from '../worker/outage-log';
import type { Detach } from '../worker/repeater';
import type { Worker } from '../worker/worker';
import type { Dispatcher } from './dispatcher';

interface Needs {
  readonly bullmq: typeof BullMQ;
  readonly redis: JobsRedis;
  readonly prefix: string;
  readonly claims: JobClaims;
  readonly worker: Worker;
  readonly lease: number;
  readonly log: Logger;
  readonly detach: Detach;
}

type Message = Pick<JobReference, 'id' | 'version'>;

/** Past this many, messages are dropped while they wait for Redis. Their jobs are sent again from the store. */
const MAX_UNSENT_MESSAGES = 100_000;
const MESSAGES_PER_CALL = 1000;
const MAX_RESENT_JOBS = 200;
const CLOSE_TIMEOUT = 500;

/** Each name has a queue, so that a replica gets only the names it knows. The braces are a Cluster's hash tag. */
const queueNameOf = (name: string): string => `{${encodeURIComponent(name)}}`;

function messageFor({
  id,
  name,
  version,
  priority,
}: JobReference): Parameters<BullMQ.Queue['addBulk']>[0][0] {
  // BullMQ ignores an id that it still has, so a job that is sent again keeps its place. Its priority 1 is the first.
  const opts = { jobId: `${id}_${version}`, priority: MAX_PRIORITY + 1 - priority };
  return { name, data: { id, version }, opts: { ...opts, removeOnComplete: true, removeOnFail: true } };
}

/**
 * Dispatches through BullMQ, with the store as its outbox. A job is sent after the commit that makes it ready.
 * Each poll sends the jobs that are first in line again, which makes up for a crash or an outage in between,
 * and for anything that Redis has lost.
 */
export class BullMQDispatcher implements Dispatcher {
  readonly #needs: Needs;
  readonly #outages: OutageLog;
  readonly #queues = new Map<string, BullMQ.Queue>();
  readonly #consumers: BullMQ.Worker<Message>[] = [];
  /** The concurrency of each restricted name that has had no job yet. A consumer needs a connection, so it waits for one. */
  readonly #unconsumed = new Map<string, number>();
  readonly #resending = new Set<string>();
  /** The names that had more ready jobs than were sent again. */
  readonly #namesWithMore = new Set<string>();
  #unsent: JobReference[] = [];
  #sending: Promise<void> | undefined;
  #stopping: Promise<unknown> | undefined;
  #isClosed = false;

  constructor(needs: Needs) {
    this.#needs = needs;
    this.#outages = new OutageLog(needs.log, 'Dispatching jobs through BullMQ');
  }

  start(handlers: readonly JobHandler[]): void {
    for (const { name, settings } of handlers) {
      this.#consume(name, settings.concurrency);
      this.#unconsumed.set(restrictedName(name), settings.concurrency);
    }
  }

  announce(jobs: readonly JobReference[]): void {
    if (this.#isClosed || jobs.length === 0 || this.#unsent.length >= MAX_UNSENT_MESSAGES) return;
    for (const job of jobs) {
      this.#consumeIfFirst(job.name);
      this.#unsent.push(job);
    }
    this.#sending ??= this.#needs.detach(() => this.#sendAll());
  }

  remind(name: string): void {
    if (this.#stopping || this.#resending.has(name) || !this.#needs.redis.isReady) return;
    this.#resending.add(name);
    void this.#needs.claims
      .peek(name, MAX_RESENT_JOBS)
      .then((jobs) => {
        if (jobs.length === MAX_RESENT_JOBS) this.#namesWithMore.add(name);
        this.announce(jobs);
      })
      .catch((error: unknown) => this.#reportUnlessStopping(error))
      .finally(() => this.#resending.delete(name));
  }

  stopDelivering(): void {
    this.#stopping ??= Promise.allSettled(this.#consumers.map((consumer) => consumer.close()));
  }

  async close(): Promise<void> {
    this.stopDelivering();
    await settlesWithin(CLOSE_TIMEOUT, Promise.all([this.#sending, this.#stopping]));
    this.#isClosed = true;
    this.#forgetQueues();
  }

  #consume(name: string, concurrency: number): void {
    const { bullmq, redis, prefix, worker, lease } = this.#needs;
    const consumer = new bullmq.Worker<Message>(
      queueNameOf(name),
      ({ data: { id, version } }) => worker.deliver({ id, version, name, priority: 0 }),
      {
        connection: redis.workerClient,
        prefix,
        concurrency,
        lockDuration: lease,
        stalledInterval: Math.ceil(lease / 2),
        runRetryDelay: 1000,
        // The store counts attempts, so a message is delivered however often it stalls.
        maxStalledCount: Number.MAX_SAFE_INTEGER,
      },
    );
    consumer.on('error', (error) => this.#reportUnlessStopping(error));
    consumer.on('drained', () => {
      if (this.#namesWithMore.delete(name)) this.remind(name);
    });
    this.#consumers.push(consumer);
  }

  #reportUnlessStopping(error: unknown): void {
    if (!this.#stopping) this.#outages.failed(error);
  }

  #consumeIfFirst(name: string): void {
    const concurrency = this.#unconsumed.get(name);
    if (concurrency === undefined || this.#stopping) return;
    this.#unconsumed.delete(name);
    this.#needs.detach(() => this.#consume(name, concurrency));
  }

  async #sendAll(): Promise<void> {
    await nextTurn();
    while (this.#unsent.length > 0 && !this.#isClosed) {
      const byName = new Map<string, JobReference[]>();
      for (const job of this.#unsent.splice(0, MESSAGES_PER_CALL)) {
        const jobs = byName.get(job.name) ?? [];
        jobs.push(job);
        byName.set(job.name, jobs);
      }
      try {
        await this.#needs.redis.connected();
        await Promise.all(
          [...byName].map(([name, jobs]) => this.#queueOf(name).addBulk(jobs.map(messageFor))),
        );
      } catch (error) {
        this.#unsent = [];
        this.#outages.failed(error);
        // A Queue whose first command has failed never recovers.
        this.#forgetQueues();
      }
    }
    this.#sending = undefined;
  }

  #queueOf(name: string): BullMQ.Queue {
    const { bullmq, redis, prefix } = this.#needs;
    let queue = this.#queues.get(name);
    if (!queue) {
      const connection = redis.client as BullMQ.ConnectionOptions;
      queue = new bullmq.Queue(queueNameOf(name), {
        connection,
        prefix,
        streams: { events: { maxLen: 1000 } },
      });
      queue.on('error', (error) => this.#outages.failed(error));
      this.#queues.set(name, queue);
    }
    return queue;
  }

  #forgetQueues(): void {
    for (const queue of this.#queues.values()) queue.close().catch(() => {});
    this.#queues.clear();
  }
}
