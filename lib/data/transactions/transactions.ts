import { BEFORE } from '../../../decorators/before';
import { allOf, usesOf } from '../../../decorators/metadata';
import { TRANSACTION, type Connections, type TransactionRequest } from '../../../decorators/transaction';
import { UsageError } from '../../../decorators/usage-error';
import { boolean } from '../../core/config';
import type { Part } from '../../core/container';
import type { Faults } from '../../core/errors';
import {
  followedBy,
  InvocationDeadline,
  type DeadlineSubject,
  type Endpoint,
  type Feature,
  type Handler,
  type Invocation,
  type Kernel,
  type OperationFacts,
  type Probe,
  type Step,
} from '../../core/kernel';
import { bindValues } from '../../core/unit-of-work';
import type { ClassicDatabase } from './database';
import { databaseOf } from './facade';
import type { NestingLevel } from './nesting-level';
import { planOf, sourceNamed, type TransactionPlan } from './plan';
import type { DatabaseProvider } from './provider';
import type { Outcome } from './outcome';
import type { Scope } from './scope';
import type { ScopeRunner } from './scope-runner';
import type { DataSource } from './data-source';

/** One app's database providers, and its unit of work. An app with neither loads none of the machinery. */
export class Transactions implements Feature {
  readonly #needs: Kernel;
  readonly #sources: DataSource[] = [];
  /** Each plans one method of a Module. They run in `wire`, since a provider may be registered until then. */
  readonly #planners: (() => TransactionPlan)[] = [];
  #runner: ScopeRunner | undefined;
  #isWired = false;

  readonly db: ClassicDatabase;
  readonly services: object;
  readonly parameters = { 'always rollback transactions': { type: boolean, default: false, live: true } };
  readonly steps: Step[] = [
    {
      name: 'transaction',
      annotation: TRANSACTION,
      // @before middleware may use the transaction. With none it opens late, so that bad input and cache hits take no connection.
      place: ({ decorations }) =>
        usesOf(BEFORE, decorations).length > 0 ? 'outer transaction' : 'inner transaction',
      requires: ['result'],
      wrap: (endpoint, next) => this.#wrap(endpoint, next),
    },
  ];

  constructor(needs: Kernel) {
    this.#needs = needs;
    this.db = databaseOf(this, needs.logs.root);
    this.services = { db: this.db };
  }

  /** In the order of registration. */
  get providers(): DatabaseProvider[] {
    return this.#sources.map(({ provider }) => provider);
  }

  get runner(): ScopeRunner {
    if (this.#runner) return this.#runner;
    const { ScopeRunner } = require('./scope-runner') as typeof import('./scope-runner');
    this.#runner = new ScopeRunner(this.#needs);
    return this.#runner;
  }

  /** The caller's scope, whose transaction may have ended. */
  get scope(): Scope | undefined {
    return this.#runner?.context.scope;
  }

  /** The open transaction or savepoint that the caller is in. */
  get level(): NestingLevel | undefined {
    return this.scope?.level.live;
  }

  register(provider: DatabaseProvider): void {
    const { name } = provider;
    if (this.#isWired) this.#needs.status.assertOpen(`The database provider '${name}'`);
    if (this.#sources.some((source) => source.name === name)) {
      throw new UsageError(
        'RAVEL_DUPLICATE_NAME',
        `Two database providers are named '${name}'. Give one another name, as its second argument.`,
      );
    }
    const { DataSource } = require('./data-source') as typeof import('./data-source');
    this.#sources.push(new DataSource(provider, this.#sources.length, this.#needs));
  }

  plan(requests: readonly TransactionRequest[], caller: string): TransactionPlan {
    return planOf(requests, this.#sources, caller);
  }

  sourceNamed(name: string, caller: string): DataSource {
    return sourceNamed(name, this.#sources, caller);
  }

  /**
   * Runs work that sends one read, in the caller's transaction or else in a read-only one. Its own may take
   * no BEGIN and COMMIT. For `prepare`, see `SqlTransactionOptions`.
   */
  singleRead<T>(name: string, work: (connection: unknown) => Promise<T>, prepare = false): Promise<T> {
    const caller = 'A read';
    // A listener may send statements of its own, which need a real transaction.
    const singleStatement = this.runner.transactions.beginListeners.length === 0;
    const plan: TransactionPlan = {
      caller,
      sources: [this.sourceNamed(name, caller)],
      begin: { readOnly: true, singleStatement, prepare: prepare && singleStatement },
      retries: 0,
      timeout: 0,
      propagation: 'join',
    };
    return this.runner.run(plan, (connections) => work(connections[name]));
  }

  /** Runs the work, and all that it starts, with no current transaction and no deadline. */
  outside<T>(work: () => T): T {
    return this.#runner ? this.#runner.context.outside(work) : work();
  }

  /** Whether the caller is in a transaction; with a name, in one that is open on that provider. */
  isOpen(name?: string): boolean {
    const { level } = this;
    return !!level && (name === undefined || level.transaction.includes(name));
  }

  /** Whether the caller is in a transaction that may write. */
  get isWritable(): boolean {
    const { level } = this;
    return !!level && !level.transaction.options.readOnly;
  }

  /** Whether a test's sandbox is holding the connections. */
  get isSandboxed(): boolean {
    return !!this.#runner?.transactions.sandbox;
  }

  /**
   * Runs the work inside the caller's transaction, just before the commit. Its failure rolls the transaction
   * back, and a savepoint that is undone takes it along. Outside a transaction this returns false, and runs nothing.
   */
  beforeCommit(work: () => unknown): boolean {
    const { level } = this;
    level?.addBeforeCommit(bindValues(work));
    return !!level;
  }

  /**
   * Tells the listener how the caller's transaction ended, whatever became of the savepoint that it was in.
   * After a commit that comes last, behind `db.afterCommit()` work. Outside a transaction this returns false.
   */
  afterEnd(listener: (outcome: Outcome) => unknown): boolean {
    const transaction = this.level?.transaction;
    if (!transaction) return false;
    transaction.afterEnd ??= [];
    transaction.afterEnd.push(bindValues(listener));
    return true;
  }

  /** Has this provider commit after the others of the caller's transaction, so that it commits only if they did. */
  commitLast(name: string): void {
    const transaction = this.level?.transaction;
    if (transaction) transaction.commitsLast = name;
  }

  /** Runs the listener first in every transaction, and waits for it. */
  onBegin(listener: () => unknown): void {
    this.runner.transactions.beginListeners.push(listener);
  }

  /** Puts a deadline around a handler, and around every transaction that the handler begins. */
  withDeadline<I extends Invocation>(subject: DeadlineSubject, ms: number, handler: Handler<I>): Handler<I> {
    // Following the call chain slows every promise, and an app with no database has no use for it.
    const context = this.#sources.length > 0 ? this.runner.context : undefined;
    return (invocation) => {
      const deadline = new InvocationDeadline(ms, invocation, subject);
      let pending;
      try {
        pending = context ? context.under(deadline, handler, invocation) : handler(invocation);
      } finally {
        if (!pending) deadline.end();
      }
      return pending && deadline.limit(pending);
    };
  }

  /** For tests. Until the returned function is called, transactions only seem to commit. That call undoes them all. */
  sandbox(): Promise<() => Promise<void>> {
    const { Sandbox } = require('./sandbox') as typeof import('./sandbox');
    const { transactions } = this.runner;
    transactions.sandbox ??= new Sandbox();
    const { sandbox } = transactions;
    return Promise.resolve(() => {
      if (transactions.sandbox === sandbox) transactions.sandbox = undefined;
      return sandbox.close();
    });
  }

  /** Wraps each `@transaction` method of a Module. It does so on the instance, since other apps may share the class. */
  adopt(part: Part): void {
    const { instance, role, decorations } = part;
    if (role !== 'module' || !instance) return;
    for (const member of new Set(usesOf(TRANSACTION, decorations).map((use) => use.member))) {
      const method = member === undefined ? undefined : instance[member];
      if (member === undefined || typeof method !== 'function') continue;
      let plan: TransactionPlan | undefined;
      const planner = (): TransactionPlan =>
        this.plan(allOf(TRANSACTION, part.on(member)), `@transaction on ${part.where(member)}`);
      this.#planners.push(() => (plan = planner()));
      const value = (...args: unknown[]): Promise<unknown> =>
        this.runner.run(plan ?? planner(), () => Reflect.apply(method, instance, args) as unknown);
      Object.defineProperty(instance, member, { value, writable: true, configurable: true });
    }
  }

  wire(faults: Faults): void {
    this.#isWired = true;
    for (const planner of this.#planners) faults.attempt(planner);
  }

  operationFacts({ steps }: Endpoint): OperationFacts {
    const description = 'The database or the store is busy, or down.';
    return { responses: { 503: steps.includes('transaction') && { description } } };
  }

  async start(): Promise<void> {
    for (const source of this.#sources) await source.start();
  }

  async drain(): Promise<void> {
    await this.#runner?.transactions.drain();
  }

  async stop(): Promise<void> {
    await this.#runner?.transactions.stop();
    for (const source of this.#sources.toReversed()) {
      await source.end().catch((error: unknown) => source.provider.log.error('Closing failed:', error));
    }
  }

  probes(): Probe[] {
    return this.#sources
      .filter(({ provider }) => provider.ping !== undefined)
      .map((source) => ({ name: source.name, check: () => source.ping() }));
  }

  #wrap({ decorations, part, member, transport, name }: Endpoint, next: Handler): Handler {
    const requests = allOf(TRANSACTION, decorations);
    if (requests.length === 0) return next;
    const plan = this.plan(requests, `@transaction on ${part.where(member)}`);
    const { runner } = this;
    const checked = transport.checkResult ? followedBy(next, (each) => transport.checkResult?.(each)) : next;
    const handler: Handler = (invocation) => {
      const work = (connections: Connections): unknown => {
        invocation.transaction = connections;
        return checked(invocation);
      };
      const reset = plan.retries > 0 ? transport.checkpoint?.(invocation) : undefined;
      return runner.run(plan, work, { invocation, name, reset });
    };
    if (!plan.timeout) return handler;
    // Unlike @timeout, this limit also holds for a response that is streaming.
    const { sendFailure } = transport;
    return this.withDeadline(
      { name, transport: { ...(sendFailure && { sendFailure }) } },
      plan.timeout,
      handler,
    );
  }
}
