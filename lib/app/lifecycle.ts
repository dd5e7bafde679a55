import { UsageError } from '../../decorators/usage-error';
import { Faults } from '../errors/faults';
import type { Runtime } from '../runtime';
import { runStartHooks } from './hooks';
import { initialise } from './initialise';
import { openPort } from './port';

/** Takes an app through `init()`, `listen()` and `close()`, each once however often it is asked. */
export class Lifecycle {
  readonly #runtime: Runtime;
  #initialising: Promise<void> | undefined;
  #opening: Promise<void> | undefined;
  #listening: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #shuttingDown: Promise<void> | undefined;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** Whether `init()` has been called. */
  get hasBegun(): boolean {
    return this.#initialising !== undefined;
  }

  /** Whether `close()` has been called. */
  get isClosing(): boolean {
    return this.#closing !== undefined || this.#shuttingDown !== undefined;
  }

  init(): Promise<void> {
    // Begun a tick later, so that a listener that calls init() again finds this one under way.
    return (this.#initialising ??= Promise.resolve().then(() => {
      this.#refuseIfClosed();
      return this.#orShutDown(initialise(this.#runtime));
    }));
  }

  async listen(): Promise<void> {
    if (!this.#initialising) {
      throw new UsageError(
        'RAVEL_NOT_INITIALISED',
        'Call init() before listen(), or start(), which does both.',
      );
    }
    await this.#initialising;
    this.#refuseIfClosed();
    if (!this.#listening) {
      // Nothing has started yet, so the caller may set what is missing and try again.
      const faults = new Faults();
      faults.attempt(() => this.#runtime.parameters.checkRequired());
      faults.attempt(() => this.#runtime.http.koa.keys);
      faults.throwIfAny();
      this.#opening = this.#open();
      this.#listening = this.#orShutDown(this.#opening.then(() => this.#announce()));
    }
    await this.#listening;
  }

  close(): Promise<void> {
    return (this.#closing ??= (async () => {
      // What is being started has to be there before it can be stopped. The wait is bounded, since
      // the caller may be a start-up hook.
      await this.#runtime.shutdown.step('the start', () =>
        Promise.allSettled([this.#initialising, this.#opening]),
      );
      await this.#shutDown();
    })());
  }

  async #open(): Promise<void> {
    const runtime = this.#runtime;
    const { parameters, http, features, emitter, logs } = runtime;
    await emitter.emit('pre listen');
    for (const feature of features) {
      this.#refuseIfClosed();
      await feature.start?.();
    }
    await runStartHooks(runtime, 'prelisten');
    this.#refuseIfClosed();
    const url = await openPort(
      runtime.server,
      parameters.get('port'),
      parameters.get<string | null>('host') || undefined,
    );
    // A failed accept, such as for want of file descriptors, would otherwise end the process.
    http.server?.on('error', (error) => logs.root.error('The server failed:', error));
    runtime.shutdown.arm();
    logs.root.info('Listening on %s', url);
  }

  async #announce(): Promise<void> {
    await runStartHooks(this.#runtime, 'postlisten');
    await this.#runtime.emitter.emit('post listen');
    if (!this.isClosing) this.#runtime.intervals.begin();
  }

  /** A start that fails leaves nothing running. */
  async #orShutDown(starting: Promise<void>): Promise<void> {
    try {
      await starting;
    } catch (error) {
      await this.#shutDown();
      throw error;
    }
  }

  #shutDown(): Promise<void> {
    return (this.#shuttingDown ??= this.#runtime.shutdown.run());
  }

  #refuseIfClosed(): void {
    if (this.isClosing)
      throw new UsageError('RAVEL_CLOSED', 'This app is closed, and cannot start again. Make a new one.');
  }
}
