import { MAX_TIMEOUT } from '../../../decorators/timeout';
import { boolean, wholeNumber } from '../../core/config';
import { hooksOf, settlesWithin, SharedTimeLimit, type Feature, type Kernel } from '../../core/kernel';
import type { Logger } from '../../core/logging';
import { closeOnSignal } from './signals';

type Needs = Pick<Kernel, 'parameters' | 'logs' | 'emitter' | 'container' | 'features' | 'status'>;

const DEFAULT_TIMEOUT = 10_000;
/** The least time that a hook, or the ending of a pool, is given. */
const STEP_GRACE = 1000;
/** The least time that background work is given after requests have used up the timeout. */
const WORK_GRACE = 250;
const CUT_OFF_GRACE = 3000;

const labelOf = (feature: Feature): string => feature.label ?? feature.constructor.name;
const workOf = (feature: Feature): string => `the work of ${labelOf(feature)}`;

/** The work of `close()`. It has three stages, each bounded by `shutdown timeout`. */
export class Shutdown implements Feature {
  readonly #needs: Needs;
  #stopHandlingSignals: (() => void) | undefined;

  readonly parameters = {
    'shutdown timeout': { type: wholeNumber(0, MAX_TIMEOUT), default: DEFAULT_TIMEOUT, live: true },
    'handle signals': { type: boolean, default: true, live: true },
  };

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Has SIGTERM and SIGINT call `close`, unless the app handles them itself. */
  handleSignals(close: () => Promise<void>): void {
    const { parameters, logs } = this.#needs;
    if (!parameters.get('handle signals')) return;
    this.#stopHandlingSignals = closeOnSignal(() => {
      logs.root.info('Closing on a signal.');
      return close();
    });
  }

  /** Called once: by `close()`, or after a failed start. It never rejects. */
  async run(): Promise<void> {
    // Waiting a tick lets the caller store this promise first, so a hook that calls close() again starts no second run.
    await Promise.resolve();
    for (const feature of this.#needs.features.all) feature.beginClosing?.();
    await this.#hooks('preclose', new SharedTimeLimit(this.#timeout, STEP_GRACE));
    await this.#finishWork(new SharedTimeLimit(this.#timeout, WORK_GRACE));
    await this.#release(new SharedTimeLimit(this.#timeout, STEP_GRACE));
    this.#stopHandlingSignals?.();
  }

  /** Waits for one step of closing, up to a time limit. A failure is logged, and not thrown. */
  async step(
    what: string,
    work: () => unknown,
    limit = new SharedTimeLimit(this.#timeout, STEP_GRACE),
    log: Logger = this.#needs.logs.root,
  ): Promise<void> {
    const ms = limit.allowance;
    try {
      if (await settlesWithin(ms, work())) return;
      log.warn(`close() stopped waiting for ${what} after ${ms} ms. See 'shutdown timeout'.`);
    } catch (error) {
      log.error('%s failed:', what, error);
    }
  }

  get #timeout(): number {
    try {
      return this.#needs.parameters.get<number | null>('shutdown timeout') ?? DEFAULT_TIMEOUT;
    } catch {
      // The parameter may be invalid, which could be why the app is being shut down.
      return DEFAULT_TIMEOUT;
    }
  }

  async #hooks(name: 'preclose' | 'postclose', limit: SharedTimeLimit): Promise<void> {
    const { container, logs, status } = this.#needs;
    if (!status.isWired) return;
    for (const [part, member] of hooksOf(container.parts.toReversed(), name)) {
      await this.step(
        `@${name} on ${part.label(member)}`,
        () => part.call(member),
        limit,
        logs.logger(part.name),
      );
    }
  }

  async #finishWork(limit: SharedTimeLimit): Promise<void> {
    const timeout = this.#timeout;
    // A feature cuts its own work off at the timeout, and then needs a moment to clean up after it.
    const withCleanUp = new SharedTimeLimit(Math.min(timeout + CUT_OFF_GRACE, MAX_TIMEOUT), 0);
    await Promise.all(
      this.#needs.features.all
        .filter((feature) => feature.stopWork !== undefined)
        .map((feature) => this.step(workOf(feature), () => feature.stopWork?.(timeout), withCleanUp)),
    );
    await this.#inReverse('drain', limit);
  }

  async #release(limit: SharedTimeLimit): Promise<void> {
    const { emitter, logs } = this.#needs;
    await this.#hooks('postclose', limit);
    await this.#inReverse('flush', limit);
    const logFailure = (error: unknown): void => logs.root.error("A listener of 'end' failed:", error);
    await this.step("the listeners of 'end'", () => emitter.emit('end', [], logFailure), limit);
    await this.#inReverse('stop', limit);
  }

  async #inReverse(phase: 'drain' | 'flush' | 'stop', limit: SharedTimeLimit): Promise<void> {
    for (const feature of this.#needs.features.all.toReversed()) {
      const what = phase === 'stop' ? `${labelOf(feature)}.stop()` : workOf(feature);
      if (feature[phase]) await this.step(what, () => feature[phase]?.(), limit);
    }
  }
}
