import type { Logger } from 'ravel';
import { BATCH_SIZE, CRASH, type JobReference, type JobUpkeep } from '../storage/job-store';
import { withoutPrefix } from '../storage/stored-name';
import type { Leases } from './leases';
import { OutageLog } from './outage-log';
import { Repeater, retrying, type Detach } from './repeater';

interface Needs {
  readonly upkeep: JobUpkeep;
  readonly leases: Leases;
  readonly lease: number;
  readonly retention: number;
  readonly log: Logger;
  readonly detach: Detach;
  /** Called with the jobs that this replica has made ready. */
  onReady(jobs: readonly JobReference[]): void;
  /** Called for each name that has ready jobs, of which a wake-up or a message may have been lost. */
  onBacklog(name: string): void;
}

const POLL_INTERVAL = 1000;
/** The pause when due jobs could not be promoted, because another transaction has locked them. */
const PAUSE_WHEN_LOCKED = 100;
/** The least pause between polls, so that many jobs which fall due one after another are promoted together. */
const MIN_POLL_PAUSE = 10;
const SWEEP_INTERVAL = 60_000;
const FAILED_RETENTION = 30 * 86_400_000;

/** Makes delayed and abandoned jobs ready, finds jobs that nobody was told of, and deletes old ones. */
export class Poller {
  readonly #needs: Needs;
  readonly #polls: Repeater;
  readonly #sweeps: Repeater;
  #names: readonly string[] = [];

  constructor(needs: Needs) {
    this.#needs = needs;
    const repeated = (what: string, interval: number, work: () => Promise<number>): Repeater => {
      const capped = async (): Promise<number> => Math.min(await work(), interval);
      return new Repeater(retrying(capped, new OutageLog(needs.log, what), interval), needs.detach);
    };
    const sweepInterval = Math.min(Math.max(needs.retention, POLL_INTERVAL), SWEEP_INTERVAL);
    this.#polls = repeated('Polling for jobs', Math.min(POLL_INTERVAL, needs.lease / 2), () => this.poll());
    this.#sweeps = repeated('Deleting old jobs', sweepInterval, () => this.#sweep());
  }

  start(names: readonly string[]): void {
    this.#names = names;
    this.#polls.start();
    this.#sweeps.start();
  }

  pollWithin(ms: number): void {
    this.#polls.runWithin(ms);
  }

  /** Polls once, and gives the milliseconds until there will be something to promote. */
  async poll(): Promise<number> {
    const { upkeep } = this.#needs;
    const { readyNames, nextDueIn, hasExpiredLease } = await upkeep.poll(this.#names);
    for (const name of readyNames) this.#needs.onBacklog(name);
    const recovered = hasExpiredLease ? await this.#recover() : 0;
    if (nextDueIn > 0) return recovered >= BATCH_SIZE ? 0 : Math.max(nextDueIn, MIN_POLL_PAUSE);
    const promoted = await upkeep.promote();
    this.#needs.onReady(promoted);
    if (promoted.length >= BATCH_SIZE) return 0;
    return promoted.length > 0 ? MIN_POLL_PAUSE : PAUSE_WHEN_LOCKED;
  }

  async stop(): Promise<void> {
    await Promise.all([this.#polls.stop(), this.#sweeps.stop()]);
  }

  async #recover(): Promise<number> {
    const { upkeep, leases, log } = this.#needs;
    // After a pause of this process, the expired leases may be its own. Those jobs are still running.
    await leases.renew();
    const jobs = await upkeep.recover();
    for (const { name: storedName, id, hasFailed } of jobs) {
      const name = withoutPrefix(storedName);
      if (hasFailed) log.error("The job '%s' (%s) has failed for good. %s", name, id, CRASH);
      else log.warn("The job '%s' (%s) will run again. %s", name, id, CRASH);
    }
    this.#needs.onReady(jobs.filter(({ hasFailed }) => !hasFailed));
    return jobs.length;
  }

  async #sweep(): Promise<number> {
    const { upkeep, retention } = this.#needs;
    const counts = [
      await upkeep.sweep('done', retention),
      await upkeep.sweep('cancelled', retention),
      await upkeep.sweep('failed', FAILED_RETENTION),
    ];
    return counts.includes(BATCH_SIZE) ? 0 : Infinity;
  }
}
