import { messageOf } from '../../core/errors';
import { settlesWithin, type Kernel, type Probe } from '../../core/kernel';

type Needs = Pick<Kernel, 'logs' | 'features'>;

const PROBE_TIMEOUT = 1500;

/** Asks the store and the providers whether they answer. */
export class Readiness {
  readonly #needs: Needs;
  readonly #down = new Set<string>();
  #asking: Promise<string[]> | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Callers share a check that is under way, so that a flood of health requests can't use up a pool. */
  whatIsDown(): Promise<string[]> {
    this.#asking ??= this.#askAll().finally(() => (this.#asking = undefined));
    return this.#asking;
  }

  async #askAll(): Promise<string[]> {
    const probes = this.#needs.features.all.flatMap((feature) => feature.probes?.() ?? []);
    const areUp = await Promise.all(probes.map((probe) => this.#isUp(probe)));
    return probes.filter((_, at) => !areUp[at]).map(({ name }) => name);
  }

  /** The cause may name hosts and users, so it goes to the log, once, and not to the caller. */
  async #isUp(probe: Probe): Promise<boolean> {
    const log = this.#needs.logs.root;
    try {
      if (!(await settlesWithin(PROBE_TIMEOUT, probe.check())))
        throw new Error(`no answer in ${PROBE_TIMEOUT} ms`);
      if (this.#down.delete(probe.name)) log.info('Readiness: %s is up again.', probe.name);
      return true;
    } catch (error) {
      if (!this.#down.has(probe.name)) log.warn('Readiness: %s is down: %s', probe.name, messageOf(error));
      this.#down.add(probe.name);
      return false;
    }
  }
}
