import { INTERVAL } from '../../../decorators/lifecycle';
import { usesOf } from '../../../decorators/metadata';
import type { Part } from '../../core/container';
import { messageOf } from '../../core/errors';
import type { Logger } from '../../core/logging';
import { RunningWork, type Feature, type Kernel } from '../../core/kernel';
import type { Store } from '../../data/store';

type Needs = Pick<Kernel, 'logs' | 'container' | 'status' | 'work'> & { readonly store: Store };

/** The longest wait before the lease is asked for again, so that an outage doesn't make a daily task skip a day. */
const RETRY_DELAY = 5000;

interface Task {
  /** Names the lease, so it is the same in every replica. */
  readonly name: string;
  readonly label: string;
  readonly log: Logger;
  readonly ms: number;
  /** Calls the method, and logs its failure. It never rejects. */
  readonly run: () => Promise<void>;
}

/** Runs the `@interval` methods. */
export class Intervals implements Feature {
  readonly #needs: Needs;
  readonly #timers = new Map<Task, NodeJS.Timeout>();
  readonly #running = new RunningWork();
  #isHalted = false;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  beginWork(): void {
    const { container, status, store } = this.#needs;
    if (status.purpose === 'work') return;
    for (const part of container.parts) {
      const latest = new Map(
        usesOf(INTERVAL, part.decorations).map(({ member = '', value }) => [member, value]),
      );
      for (const [member, { ms, exclusive }] of latest) {
        const task = this.#taskOf(part, member, ms);
        if (exclusive && store.isShared) this.#repeatExclusively(task);
        else this.#repeat(task);
      }
    }
  }

  /** Starts no more runs. */
  stopWork(): void {
    this.#isHalted = true;
    for (const timer of this.#timers.values()) clearTimeout(timer);
  }

  drain(): Promise<void> {
    return this.#running.drain();
  }

  #taskOf(part: Part, member: string | symbol, ms: number): Task {
    const log = this.#needs.logs.logger(part.name);
    const label = `@interval on ${part.label(member)}`;
    const run = async (): Promise<void> => {
      try {
        await this.#needs.work.begin(() => part.call(member));
      } catch (error) {
        log.error('%s failed:', label, error);
      }
    };
    // A Module's name is unique, but two Routes classes may have the same name.
    const owner = part.role === 'module' ? part.name : `${part.prefix}/${part.name}/${part.label()}`;
    return { name: `${owner}:${String(member)}`, label, log, ms, run };
  }

  #repeat(task: Task): void {
    let isRunning = false;
    const tick = (): void => {
      if (isRunning) return;
      isRunning = true;
      this.#running.add(task.run().then(() => (isRunning = false)));
    };
    this.#timers.set(task, setInterval(tick, task.ms));
    tick();
  }

  /** Every replica wakes when the lease comes free, so the schedule outlives any one of them. */
  #repeatExclusively(task: Task): void {
    const { ExclusiveRun } = require('./exclusive-run') as typeof import('./exclusive-run');
    const { name, label, log, ms, run } = task;
    const exclusive = new ExclusiveRun(this.#needs.store, name, ms);
    let isFailing = false;

    /** Resolves to the wait before the next attempt. */
    const attempt = async (): Promise<number> => {
      const wait = await exclusive.acquire();
      isFailing = false;
      if (wait > 0) return Math.min(wait, ms);
      const began = performance.now();
      if (this.#isHalted) await exclusive.release();
      else
        await exclusive.holdDuring(run, () =>
          log.warn('%s lost its lease, and may be running on two replicas.', label),
        );
      return ms - ((performance.now() - began) % ms);
    };
    const skip = (error: Error): number => {
      if (!isFailing)
        log.warn('%s is skipped until Redis answers: %s', label, messageOf(error.cause ?? error));
      isFailing = true;
      return Math.min(ms, RETRY_DELAY);
    };
    const tick = (): void => this.#running.add(attempt().catch(skip).then(tickAfter));
    const tickAfter = (wait: number): void => {
      if (!this.#isHalted) this.#timers.set(task, setTimeout(tick, Math.ceil(wait)));
    };
    tick();
  }
}
