import { UsageError } from '../../../decorators/usage-error';
import { isRavelError } from '../../core/errors';
import type { App, DiagnosticsChannel, Kernel } from '../../core/kernel';
import type { Work } from '../../core/unit-of-work';
import type { Cancellation } from './cancellation';
import { guardedConnection } from './guarded-connection';
import { DatabaseProvider } from './provider';
import { sqlSupportOf, type SqlTransactionOptions } from './sql-support';

export type BeginOptions = SqlTransactionOptions;

/** One provider's share of a transaction: a connection on which BEGIN has run. */
export interface Branch {
  readonly source: DataSource;
  /** The connection as the provider gave it. */
  readonly connection: unknown;
  /** What the app is given. It is a wrapper in a test's sandbox, and under a deadline that the provider can't enforce. */
  readonly handle: unknown;
  readonly isolation: BeginOptions['isolation'];
  /** Commits or rolls back, and gives the connection back. Called once. */
  exit(shouldCommit: boolean): Promise<unknown>;
}

/** A provider says that its pool is busy, and not down, with a 503 that has `Retry-After`. */
const isOverload = (error: unknown): boolean =>
  isRavelError(error) && error.code === 503 && !!error.headers?.['Retry-After'];

/** A registered provider, started once and ended once. */
export class DataSource {
  readonly #app: App;
  readonly #waits: DiagnosticsChannel<{ provider: string; ms: number }>;
  readonly #overloads: Pick<DiagnosticsChannel<{ resource: 'connections' }>, 'publish' | 'hasSubscribers'>;
  readonly #work: Work;
  #starting: Promise<void> | undefined;
  #state: 'new' | 'tried' | 'started' | 'ended' = 'new';

  /** While it is set, each transaction waits for it, and doesn't begin if it rejects. */
  precondition: (() => Promise<void> | undefined) | undefined;

  constructor(
    readonly provider: DatabaseProvider,
    /** Its place in the order of registration. */
    readonly rank: number,
    { app, work, diagnostics }: Kernel,
  ) {
    this.#app = app;
    this.#work = work;
    this.#waits = diagnostics.channel('connection wait');
    this.#overloads = diagnostics.channel('overload');
  }

  get name(): string {
    return this.provider.name;
  }

  get hasSavepoints(): boolean {
    return !!this.provider.enterSavepoint && !!this.provider.exitSavepoint;
  }

  /** The error for something that the provider can't do. */
  unsupported(caller: string, what: string, advice: string): UsageError {
    return new UsageError(
      'RAVEL_PROVIDER_UNSUPPORTED',
      `${caller} needs ${what}, which the provider '${this.name}' (${this.provider.constructor.name}) does not support. ${advice}`,
    );
  }

  /** Opens the provider's pool. After a failure, the next call tries again. */
  async start(): Promise<void> {
    this.#refuseIfEnded();
    this.#starting ??= this.#prelisten().finally(() => (this.#starting = undefined));
    await this.#starting;
    this.#refuseIfEnded();
  }

  // This is on the path of every statement outside a transaction, where `then` takes fewer promises than `await`.
  begin(options: BeginOptions, cancellation?: Cancellation): Promise<Branch> {
    const checking = this.precondition?.();
    return checking
      ? checking.then(() => this.#connect(options, cancellation))
      : this.#connect(options, cancellation);
  }

  #connect(options: BeginOptions, cancellation: Cancellation | undefined): Promise<Branch> {
    const { provider } = this;
    const canCancel = !!provider.supports?.cancel;
    const connect = (): Promise<unknown> =>
      canCancel
        ? provider.getTransactionConnection(options, cancellation)
        : provider.getTransactionConnection(options);
    const wait = (): Promise<unknown> => this.#withoutCaller(connect);
    const needsGuard = !canCancel && cancellation?.isExpected;
    return Promise.resolve(this.#isUnobserved ? wait() : this.#observed(wait)).then((connection) => ({
      source: this,
      connection,
      handle: needsGuard ? guardedConnection(connection, () => !!cancellation.reason) : connection,
      isolation: options.isolation,
      exit: (shouldCommit) => provider.exitTransaction(connection, shouldCommit),
    }));
  }

  /** Rejects if the database is down. */
  async ping(): Promise<void> {
    await this.start();
    await this.#withoutCaller(() => this.provider.ping?.());
  }

  async end(): Promise<void> {
    await this.#starting?.catch(() => {});
    // With no prelisten of its own, a provider opens whatever it opens in its constructor.
    const hasNothingOpen =
      this.#state === 'new' && this.provider.prelisten !== DatabaseProvider.prototype.prelisten;
    this.#state = 'ended';
    if (!hasNothingOpen) await this.provider.end(this.#app);
  }

  /**
   * Calls the provider for work that may open a socket. A socket keeps the async context that it was opened in,
   * and hands it to the driver's callbacks in whichever work uses the connection later.
   */
  #withoutCaller<T>(work: () => T): T {
    if (this.#work.isClean) return work();
    const unit = this.#work.copy();
    unit.values = undefined;
    unit.requestId = undefined;
    unit.scope = undefined;
    unit.deadline = undefined;
    // An app's own provider may read `app.currentContext`, as it could in earlier releases.
    if (sqlSupportOf(this.provider)) unit.invocation = undefined;
    return this.#work.run(unit, work);
  }

  /** Whether the provider has started, and nobody measures the waits for its connections. */
  get #isUnobserved(): boolean {
    return this.#state === 'started' && !this.#waits.hasSubscribers && !this.#overloads.hasSubscribers;
  }

  /** Runs the wait for a connection, once the provider has started, and reports on it. */
  async #observed(wait: () => Promise<unknown>): Promise<unknown> {
    // A call from the provider's own `prelisten` would deadlock if it waited for `prelisten` to finish.
    const isInPrelisten = this.#state === 'tried' && this.#work.current?.startingProvider === this;
    const isReady = this.#state === 'started' || isInPrelisten;
    if (!isReady) await this.start();
    const since = performance.now();
    try {
      return await wait();
    } catch (error) {
      if (isOverload(error)) this.#overloads.publish({ resource: 'connections' });
      throw error;
    } finally {
      this.#waits.publish({ provider: this.name, ms: performance.now() - since });
    }
  }

  async #prelisten(): Promise<void> {
    if (this.#state === 'started') return;
    this.#state = 'tried';
    // A request may be the first to use the provider, whose pool and timers must not keep that request's context.
    await this.#work.begin(() => {
      const unit = this.#work.copy();
      unit.startingProvider = this;
      return this.#work.runHeld(unit, async () => this.provider.prelisten(this.#app), undefined);
    });
    this.#state = 'started';
  }

  #refuseIfEnded(): void {
    if (this.#state !== 'ended') return;
    throw new UsageError(
      'RAVEL_CLOSED',
      `The provider '${this.name}' was used after the app had closed. Finish such work by @postclose.`,
    );
  }
}
