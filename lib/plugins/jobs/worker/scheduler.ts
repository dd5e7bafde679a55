import type { Schedule } from '../cron';
import type { JobHandler } from '../handlers';
import type { JobMaker } from '../new-job';
import type { JobReference, JobUpkeep } from '../storage/job-store';
import { OutageLog } from './outage-log';
import { Repeater, type Detach } from './repeater';

interface Needs {
  readonly upkeep: JobUpkeep;
  readonly maker: JobMaker;
  readonly detach: Detach;
  onReady(jobs: readonly JobReference[]): void;
}

const RETRY_PAUSE = 1000;
/** A long timer drifts from the database's clock, and stands still while the machine sleeps. */
const MAX_PAUSE = 60_000;

/** Adds the job of each cron tick. Every replica tries, and the one that moves the stored last tick on adds it. */
export class Scheduler {
  readonly #needs: Needs;
  readonly #repeaters: Repeater[] = [];

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  start(handlers: readonly JobHandler[]): void {
    for (const handler of handlers) {
      const { schedule, log, name } = handler;
      if (!schedule) continue;
      const outages = new OutageLog(log, `Scheduling the job '${name}'`);
      const report = (error: unknown): number => (outages.failed(error), RETRY_PAUSE);
      const repeater = new Repeater(() => this.#check(handler, schedule).catch(report), this.#needs.detach);
      this.#repeaters.push(repeater);
      repeater.start();
    }
  }

  async stop(): Promise<void> {
    await Promise.all(this.#repeaters.map((repeater) => repeater.stop()));
  }

  /** Gives the milliseconds until the next check. */
  async #check(handler: JobHandler, schedule: Schedule): Promise<number> {
    const { upkeep, maker } = this.#needs;
    const { last, now } = await upkeep.lastTick(handler.name);
    const next = schedule(last);
    if (next > now) return Math.min(next - now, MAX_PAUSE);
    // The last tick moves to the present, so one job stands for all the ticks that were missed.
    const job = maker.make(handler);
    if (await upkeep.tick(job, last, now)) this.#needs.onReady([job]);
    return 0;
  }
}
