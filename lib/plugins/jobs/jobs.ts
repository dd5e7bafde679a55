import type { Class } from 'ravel/plugin';
import type { JobsRuntime } from './runtime';
import type { AddJobOptions, JobFilter, JobRecord, JobState } from './types';

/** The names of a Module's methods. */
export type JobMethod<M> = {
  [K in keyof M]: M[K] extends (...args: never[]) => unknown ? K : never;
}[keyof M] &
  string;

/** The payload that a method takes, and then the options. The payload is optional if the method's is. */
export type JobArguments<Method> = Method extends (payload: infer Payload, ...rest: never[]) => unknown
  ? undefined extends Payload
    ? [payload?: Payload, options?: AddJobOptions]
    : [payload: Payload, options?: AddJobOptions]
  : never;

/**
 * Adds jobs, and looks after the stored ones. Get it with `@inject(Jobs)`. In a tenant it shows and changes
 * only that tenant's jobs, and elsewhere all.
 *
 * @example
 * ```ts
 * import { inject, Module, transaction } from 'ravel';
 * import { job, Jobs } from 'ravel/jobs';
 *
 * class Orders extends Module {
 *   @inject(Jobs) jobs!: Jobs;
 *
 *   @transaction
 *   async place(id: number) {
 *     await this.jobs.add(Orders, 'ship', { id });
 *   }
 *
 *   @job()
 *   async ship(order: { id: number }) {}
 * }
 * ```
 */
export class Jobs {
  readonly #runtime: JobsRuntime;

  /** @internal */
  constructor(runtime: JobsRuntime) {
    this.#runtime = runtime;
  }

  /**
   * Adds a job, and resolves to its id. In a transaction, the job is stored by that transaction's commit.
   * Outside one, it is stored before this resolves. The payload passes through JSON, up to 1 MiB.
   *
   * @example
   * ```ts
   * import { Module } from 'ravel';
   * import { job, type Jobs } from 'ravel/jobs';
   *
   * class Carts extends Module {
   *   @job() async remind(cart: { id: number }) {}
   * }
   *
   * declare const jobs: Jobs;
   * await jobs.add(Carts, 'remind', { id: 7 }, { delay: 3_600_000, key: 'cart 7' });
   * ```
   */
  add<M, Method extends JobMethod<M>>(
    module: Class<M>,
    method: Method,
    ...rest: JobArguments<M[Method]>
  ): Promise<string>;
  /** Takes the Module by its registered name, where importing its class would be circular. */
  add(module: string, method: string, payload?: unknown, options?: AddJobOptions): Promise<string>;
  async add(module: unknown, method: unknown, payload?: unknown, options?: unknown): Promise<string> {
    return this.#runtime.engine.queue.add(module, method, payload, options);
  }

  /** The job with this id, or `undefined` if there is none. */
  async get(id: string): Promise<JobRecord | undefined> {
    return this.#runtime.engine.queue.get(id);
  }

  /**
   * Lists jobs, the most recently added first.
   *
   * @example
   * ```ts
   * import type { Jobs } from 'ravel/jobs';
   *
   * declare const jobs: Jobs;
   * for (const { id } of await jobs.list({ state: 'failed', name: 'mail.receipt' })) await jobs.retry(id);
   * ```
   */
  async list(filter?: JobFilter): Promise<JobRecord[]> {
    return this.#runtime.engine.queue.list(filter);
  }

  /** How many jobs are in each state. */
  async counts(): Promise<Record<JobState, number>> {
    return this.#runtime.engine.queue.counts();
  }

  /** Runs a failed or cancelled job again, with a fresh set of attempts. It gives false for any other job. */
  async retry(id: string): Promise<boolean> {
    return this.#runtime.engine.queue.retry(id);
  }

  /** Cancels a waiting job. It gives false for any other job. */
  async cancel(id: string): Promise<boolean> {
    return this.#runtime.engine.queue.cancel(id);
  }

  /**
   * For tests: runs the jobs that are due, and those that they add, until none is due.
   *
   * @example
   * ```ts
   * import { Jobs } from 'ravel/jobs';
   * import type { TestApp } from 'ravel/testing';
   *
   * declare const t: TestApp;
   * await t.fetch('/orders', { method: 'POST', json: { product: 1 } });
   * await t.resolve(Jobs).drain();
   * ```
   */
  async drain(): Promise<void> {
    return this.#runtime.engine.drain();
  }
}
