import { hooksOf } from '../app/hooks';
import { boolean, wholeNumber } from '../config/types';
import type { Logger } from '../logging/logger';
import type { Runtime } from '../runtime';
import { Connections } from './connections';
import { Deadline, settlesWithin } from './deadline';
import { closeOnSignal } from './signals';

const DEFAULT_TIMEOUT = 10_000;
/** The least time that a hook, or the ending of a pool, is given. */
const STEP_GRACE = 1000;
/** The least time that background work is given after requests have used up the timeout. */
const WORK_GRACE = 250;

/** The work of `close()`. It has three stages, each bounded by `shutdown timeout`. */
export class Shutdown {
  readonly #runtime: Runtime;
  #connections: Connections | undefined;
  #disarm: (() => void) | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
    runtime.parameters.register({
      'shutdown timeout': { type: wholeNumber(0, 2 ** 31 - 1), default: DEFAULT_TIMEOUT, live: true },
      'handle signals': { type: boolean, default: true, live: true },
    });
    // Not in arm(): supertest and others open the server's port themselves.
    runtime.emitter.add('post init', () => void (this.#connections = new Connections(runtime.server)), true);
  }

  /** Called once the port is open. */
  arm(): void {
    const { parameters, lifecycle, logs } = this.#runtime;
    if (!parameters.get('handle signals')) return;
    this.#disarm = closeOnSignal(() => {
      logs.root.info('Closing on a signal.');
      return lifecycle.close();
    });
  }

  /** Called once: by `close()`, or after a failed start. It never rejects. */
  async run(): Promise<void> {
    // The caller notes that the app is closing when this returns, and hooks must find it so.
    await Promise.resolve();
    this.#connections?.stopKeepingAlive();
    await this.#hooks('preclose', new Deadline(this.#timeout, STEP_GRACE));
    await this.#finishWork(new Deadline(this.#timeout, WORK_GRACE));
    await this.#release(new Deadline(this.#timeout, STEP_GRACE));
    this.#disarm?.();
  }

  /** Waits for one step of closing, but not for ever. It never rejects. */
  async step(
    what: string,
    work: () => unknown,
    deadline = new Deadline(this.#timeout, STEP_GRACE),
    log: Logger = this.#runtime.logs.root,
  ): Promise<void> {
    const ms = deadline.allowance;
    try {
      if (await settlesWithin(ms, work())) return;
      log.warn(`close() stopped waiting for ${what} after ${ms} ms. See 'shutdown timeout'.`);
    } catch (error) {
      log.error('%s failed:', what, error);
    }
  }

  get #timeout(): number {
    try {
      return this.#runtime.parameters.get<number | null>('shutdown timeout') ?? DEFAULT_TIMEOUT;
    } catch {
      // A faulty value may be the very reason why the start failed.
      return DEFAULT_TIMEOUT;
    }
  }

  async #hooks(name: 'preclose' | 'postclose', deadline: Deadline): Promise<void> {
    const { container, logs, isWired } = this.#runtime;
    if (!isWired) return;
    for (const [part, member] of hooksOf(container.parts.toReversed(), name)) {
      await this.step(
        `@${name} on ${part.label(member)}`,
        () => part.call(member),
        deadline,
        logs.logger(part.name),
      );
    }
  }

  async #finishWork(deadline: Deadline): Promise<void> {
    const { http, intervals, features, logs } = this.#runtime;
    intervals.halt();
    const outcome = await this.#connections?.close(this.#timeout, () => http.running > 0);
    if (outcome?.wasCut)
      logs.root.warn(`Requests still under way after ${this.#timeout} ms were cut. See 'shutdown timeout'.`);
    for (const feature of features.toReversed()) {
      if (feature.drain)
        await this.step(`the work of ${feature.constructor.name}`, () => feature.drain?.(), deadline);
    }
  }

  async #release(deadline: Deadline): Promise<void> {
    const { eventBus, emitter, features, logs } = this.#runtime;
    await this.#hooks('postclose', deadline);
    // A hook, or the last commit, may have emitted, and listeners need the pools that are about to end.
    await this.step('event listeners', () => eventBus.drain(), deadline);
    const logFailure = (error: unknown): void => logs.root.error("A listener of 'end' failed:", error);
    await this.step("the listeners of 'end'", () => emitter.emit('end', [], logFailure), deadline);
    for (const feature of features.toReversed()) {
      if (feature.stop)
        await this.step(`${feature.constructor.name}.stop()`, () => feature.stop?.(), deadline);
    }
  }
}
