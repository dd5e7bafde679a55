import type { Logger } from 'ravel';
import type { Schedule } from '../cron';
import type { JobHandler } from '../handlers';
import type { JobMaker } from '../new-job';
import type { JobReference, JobUpkeep } from '../storage/job-store';
import { OutageLog } from './outage-log';
import { Repeater, retrying, type Detach } from './repeater';
import { recordSchedules } from './schedule-changes';

interface Needs {
  readonly upkeep: JobUpkeep;
  readonly maker: JobMaker;
  /** All of the app's, whichever queues this process runs. */
  readonly handlers: readonly JobHandler[];
  readonly log: Logger;
  readonly detach: Detach;
  onReady(jobs: readonly JobReference[]): void;
}

const RETRY_PAUSE = 1000;
/** A long timer drifts from the database's clock, and stands still while the machine sleeps. */
const MAX_CHECK_INTERVAL = 60_000;

/** Adds the job of each cron tick. Every replica tries, and the one that moves the stored last tick on adds it. */
export class Scheduler {
  readonly #needs: Needs;
  readonly #repeaters: Repeater[] = [];
  /** By name, the time since which a job has had its schedule. */
  #since: Promise<Map<string, number>> | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  start(handlers: readonly JobHandler[]): void {
    // An app with no schedule records that too, since it may have had one before.
    this.#repeat('Recording the schedules of jobs', this.#needs.log, () =>
      this.#record().then(() => Infinity),
    );
    for (const handler of handlers) {
      const { schedule, log, name } = handler;
      if (schedule) this.#repeat(`Scheduling the job '${name}'`, log, () => this.#check(handler, schedule));
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.#repeaters.map((repeater) => repeater.stop()));
  }

  #repeat(what: string, log: Logger, work: () => Promise<number>): void {
    const repeater = new Repeater(retrying(work, new OutageLog(log, what), RETRY_PAUSE), this.#needs.detach);
    this.#repeaters.push(repeater);
    repeater.start();
  }

  /** Records the schedules once. After a failure, the next call tries again. */
  #record(): Promise<Map<string, number>> {
    this.#since ??= recordSchedules(this.#needs.upkeep, this.#needs.handlers).catch((error: unknown) => {
      this.#since = undefined;
      throw error;
    });
    return this.#since;
  }

  /** Gives the milliseconds until the next check. */
  async #check(handler: JobHandler, schedule: Schedule): Promise<number> {
    const { upkeep, maker } = this.#needs;
    const since = (await this.#record()).get(handler.name) ?? 0;
    const { last, now } = await upkeep.lastTick(handler.name);
    const next = schedule(Math.max(last, since));
    if (next > now) return Math.min(next - now, MAX_CHECK_INTERVAL);
    // The last tick moves to the present, so one job stands for all the ticks that were missed.
    const job = maker.make(handler);
    if (await upkeep.tick(job, last, now)) this.#needs.onReady([job]);
    return 0;
  }
}
