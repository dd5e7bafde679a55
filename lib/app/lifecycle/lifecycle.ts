import { UsageError } from '../../../decorators/usage-error';
import { Faults } from '../../core/errors';
import { runStartHooks } from '../../core/kernel';
import type { Shutdown } from '../../operations/shutdown';
import { dryRun, initialise, type AppParts, type DryRunFaults } from './initialise';

type Needs = AppParts & { readonly shutdown: Shutdown };

/** Takes an app through `init()`, `listen()` and `close()`, each once however often it is asked. */
export class Lifecycle {
  readonly #needs: Needs;
  #initialising: Promise<void> | undefined;
  #startingFeatures: Promise<void> | undefined;
  #prelistening: Promise<void> | undefined;
  #opening: Promise<void> | undefined;
  #listening: Promise<void> | undefined;
  #closing: Promise<void> | undefined;
  #shuttingDown: Promise<void> | undefined;

  constructor(needs: Needs) {
    this.#needs = needs;
  }

  /** Whether `init()` has been called. */
  get hasBegun(): boolean {
    return this.#initialising !== undefined;
  }

  init(): Promise<void> {
    // Begun a tick later, so that a listener that calls init() again finds this one under way.
    this.#initialising ??= Promise.resolve().then(() => {
      this.#refuseIfClosed();
      return this.#orShutDown(initialise(this.#needs));
    });
    return this.#initialising;
  }

  /** Wires the app with no hook run and nothing opened, as `ravel check` does. */
  dryRun(): Promise<DryRunFaults> {
    return dryRun(this.#needs);
  }

  /** Starts the app. One whose purpose is `work` opens no port, and runs no `@postlisten`. */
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
      faults.attempt(() => this.#needs.parameters.checkRequired());
      if (this.#isServing) faults.attempt(() => this.#needs.http.koa.keys);
      faults.throwIfAny();
      this.#opening = this.#open();
      this.#listening = this.#orShutDown(this.#opening.then(() => this.#announce()));
    }
    await this.#listening;
  }

  /** Opens the store and the databases as `listen()` would, but runs no hook and takes no work. */
  startFeatures(): Promise<void> {
    this.#startingFeatures ??= this.#startEachFeature();
    return this.#startingFeatures;
  }

  /**
   * Emits an event for the app's own code. In Ravel 0.2x, providers and hooks were listeners, and plugins'
   * tests start them with `pre listen` and stop them with `end`. So those two have that effect here too.
   */
  async emit(name: string, args: unknown[]): Promise<void> {
    const isByHand = !this.#opening && !this.#needs.status.isClosing;
    if (isByHand && name === 'end' && this.#prelistening) return this.close();
    await this.#needs.emitter.emit(name, args);
    if (!isByHand || name !== 'pre listen' || !this.#initialising) return;
    await this.#initialising;
    await this.#prelisten();
  }

  close(): Promise<void> {
    this.#needs.status.isClosing = true;
    // What is being started has to be there before it can be stopped. The wait is bounded, since
    // the caller may be a start-up hook.
    const started = (): Promise<unknown> =>
      Promise.allSettled([this.#initialising, this.#prelistening, this.#opening]);
    this.#closing ??= this.#needs.shutdown.step('the start', started).then(() => this.#shutDown());
    return this.#closing;
  }

  get #isServing(): boolean {
    return this.#needs.status.purpose !== 'work';
  }

  async #startEachFeature(): Promise<void> {
    for (const feature of this.#needs.features.all) {
      this.#refuseIfClosed();
      await feature.start?.();
    }
  }

  #prelisten(): Promise<void> {
    const { container } = this.#needs;
    this.#prelistening ??= this.startFeatures().then(() => runStartHooks(container.parts, 'prelisten'));
    return this.#prelistening;
  }

  async #open(): Promise<void> {
    const { http, emitter, logs, shutdown } = this.#needs;
    await emitter.emit('pre listen');
    await this.#prelisten();
    this.#refuseIfClosed();
    const url = this.#isServing ? await http.listen() : undefined;
    shutdown.handleSignals(() => this.close());
    if (url) logs.root.info('Listening on %s', url);
  }

  async #announce(): Promise<void> {
    const { container, emitter, features, status } = this.#needs;
    if (this.#isServing) {
      await runStartHooks(container.parts, 'postlisten');
      await emitter.emit('post listen');
    }
    if (!status.isClosing) for (const feature of features.all) feature.beginWork?.();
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
    this.#needs.status.isClosing = true;
    // A request may have called close(). The closing hooks take nothing of its transaction, deadline or context.
    const { work, shutdown } = this.#needs;
    this.#shuttingDown ??= work.beginRequest(() => shutdown.run(), undefined);
    return this.#shuttingDown;
  }

  #refuseIfClosed(): void {
    if (this.#needs.status.isClosing)
      throw new UsageError('RAVEL_CLOSED', 'This app is closed, and cannot start again. Make a new one.');
  }
}
