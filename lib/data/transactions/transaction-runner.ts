import type { Connections } from '../../../decorators/transaction';
import {
  deadlineOf,
  InvocationDeadline,
  markCommitted,
  type Deadline,
  type Invocation,
  type Kernel,
} from '../../core/kernel';
import { Cancellation } from './cancellation';
import { beginListenersOf, limitedHost } from './invocation-hooks';
import type { BeginOptions, Branch, DataSource } from './data-source';
import { AFTER_COMMIT_FAILED } from './facade';
import { LongTransactions, type OpenTransaction } from './long-transactions';
import { NestingLevel } from './nesting-level';
import type { TransactionPlan } from './plan';
import { backOff, isConflict } from './retry';
import type { Sandbox } from './sandbox';
import { Scope } from './scope';
import type { ScopeContext } from './scope-context';
import type { Outcome } from './outcome';
import { Transaction, type TransactionHost } from './transaction';

export type Work<T> = (connections: Connections) => T | Promise<T>;

/** The request, job or message whose endpoint opened a transaction. */
export interface Owner {
  readonly invocation: Invocation;
  /** The endpoint's name, for the log. */
  readonly name?: string;
  /** Puts the result back before a retry, or returns false if the work can't run again. */
  readonly reset: (() => boolean) | undefined;
}

export function connectionsOf({ sources }: TransactionPlan, transaction: Transaction): Connections {
  const connections: Connections = {};
  for (const source of sources) connections[source.name] = transaction.branchOn(source)?.handle;
  return connections;
}

/** The queue may grow while it is being run. */
async function runInTurn(queue: readonly (() => unknown)[]): Promise<void> {
  for (const work of queue) await work();
}

function invocationDeadlineAround(deadline: Deadline | undefined): InvocationDeadline | undefined {
  return !deadline || deadline instanceof InvocationDeadline
    ? deadline
    : invocationDeadlineAround(deadline.outer);
}

/** Runs work in a transaction of its own: begins it, commits or rolls back, and retries. */
export class TransactionRunner implements TransactionHost {
  readonly #needs: Kernel;
  readonly #context: ScopeContext;
  readonly #longTransactions: LongTransactions;
  #running = 0;
  #onIdle: (() => void) | undefined;

  /** Set under a test's rollback. The sandbox then begins each transaction, in place of the providers. */
  sandbox: Sandbox | undefined;
  /** Each runs first in every transaction. */
  readonly beginListeners: (() => unknown)[] = [];

  readonly report = (error: unknown): void => this.#needs.logs.root.error('Cancelling failed:', error);

  constructor(needs: Kernel, context: ScopeContext) {
    this.#needs = needs;
    this.#context = context;
    this.#longTransactions = new LongTransactions(needs.logs.root, needs.work);
  }

  open(
    source: DataSource,
    options: BeginOptions,
    cancellation: Cancellation,
    enclosing?: Branch,
  ): Promise<Branch> {
    return this.sandbox?.begin(source, options, enclosing) ?? source.begin(options, cancellation);
  }

  /** `outer` is the transaction that the caller is in, from which this one stands apart. */
  async run<T>(
    plan: TransactionPlan,
    work: Work<T>,
    deadline: Deadline | undefined,
    outer: Transaction | undefined,
    owner: Owner | undefined,
  ): Promise<T> {
    const { caller, begin } = plan;
    const context = this.#context;
    const around = invocationDeadlineAround(deadline);
    const invocation = owner?.invocation ?? around?.invocation ?? this.#needs.invocations.current;
    // A transaction inside another isn't limited, since it might wait for the place that the outer one holds.
    const host = outer ? this : limitedHost(this, owner?.invocation ?? around?.invocation);
    const beginListeners = beginListenersOf(this.beginListeners, invocation);
    this.#running++;
    this.#needs.work.hold();
    try {
      for (let attempt = 0; ; attempt++) {
        const cancellation = new Cancellation(!!deadline, invocation);
        const transaction = new Transaction(begin, cancellation, host, outer);
        const level = new NestingLevel(transaction);
        const scope = new Scope(level, plan, deadline);
        let working: unknown;
        let entry: OpenTransaction | undefined;
        deadline?.add(transaction);
        if (owner) deadlineOf(owner.invocation)?.noteOwnTransaction(transaction);
        try {
          for (const source of plan.sources) await cancellation.race(transaction.add(source, begin, caller));
          if (!plan.timeout) entry = this.#longTransactions.add(caller, owner?.name ?? around?.subject.name);
          if (cancellation.reason) throw cancellation.reason;
          if (beginListeners.length > 0) {
            working = context.run(scope, runInTurn, beginListeners);
            await cancellation.race(working);
          }
          working = context.run(scope, work, connectionsOf(plan, transaction));
          const value = await cancellation.race(working as T | Promise<T>);
          if (level.beforeCommit) {
            working = context.run(scope, runInTurn, level.beforeCommit);
            await cancellation.race(working);
          }
          scope.isRunning = false;
          this.#close(level, caller, deadline);
          if (this.#needs.parameters.get('always rollback transactions')) {
            await this.#rollBack(transaction, plan, entry);
            return value;
          }
          await transaction.commit();
          if (entry) this.#longTransactions.remove(entry);
          if (invocation && (owner || !begin.readOnly)) markCommitted(invocation);
          if (owner) deadlineOf(owner.invocation)?.noteCommitted();
          if (level.afterCommit) await this.#followUp(level.afterCommit);
          if (transaction.afterEnd) await this.#reportOutcome(transaction);
          return value;
        } catch (error) {
          const sources = [...plan.sources, ...transaction.branches.map((branch) => branch.source)];
          if (cancellation.reason) this.#abandon(scope, working);
          else scope.isRunning = false;
          level.close(false);
          await this.#rollBack(transaction, plan, entry);
          const mayRetry = attempt < plan.retries && !transaction.hasCommitted && !cancellation.reason;
          if (
            !mayRetry ||
            !isConflict([error, level.rollbackOnly?.cause], sources) ||
            owner?.reset?.() === false
          )
            throw error;
        } finally {
          deadline?.remove(transaction);
        }
        await backOff(attempt);
        const overdue = deadline?.overdue();
        if (overdue) throw overdue;
        this.#publish('retry', plan);
      }
    } finally {
      this.#needs.work.release();
      this.#running--;
      if (this.#running === 0) this.#onIdle?.();
    }
  }

  /** Resolves once no transaction is running. */
  async drain(): Promise<void> {
    while (this.#running > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
  }

  async stop(): Promise<void> {
    this.#longTransactions.stop();
    await this.sandbox?.close().catch(() => {});
  }

  /** Ends a transaction's work, and throws if it can't be committed. */
  #close(level: NestingLevel, caller: string, deadline: Deadline | undefined): void {
    const overdue = level.transaction.cancellation.reason ?? deadline?.overdue();
    if (overdue) throw overdue;
    if (level.hasRunningScopes) {
      this.#needs.logs.root.warn(
        '%s ended while a scope inside it was still running, so only part of that work is in the transaction. Await it.',
        caller,
      );
    }
    level.close(true);
    level.throwIfRollbackOnly(caller);
  }

  /** Cancelled work may still be running. Its scope counts as running until it settles, so that nothing it does is kept. */
  #abandon(scope: Scope, working: unknown): void {
    const finish = (): void => {
      scope.isRunning = false;
    };
    this.#needs.work.holdUntil(Promise.resolve(working).then(finish, finish));
  }

  async #rollBack(transaction: Transaction, plan: TransactionPlan, entry?: OpenTransaction): Promise<void> {
    if (entry) this.#longTransactions.remove(entry);
    if (transaction.branches.length > 0) this.#publish('rollback', plan);
    await transaction.rollBack();
    if (transaction.afterEnd) await this.#reportOutcome(transaction);
  }

  #publish(name: 'rollback' | 'retry', { sources }: Pick<TransactionPlan, 'sources'>): void {
    const channel = this.#needs.diagnostics.channel(name);
    if (channel.hasSubscribers) channel.publish({ providers: sources.map((source) => source.name) });
  }

  #reportOutcome({ afterEnd = [], state }: Transaction): Promise<void> {
    return this.#followUp(afterEnd.map((listener) => () => listener(state as Outcome)));
  }

  async #followUp(queue: readonly (() => unknown)[]): Promise<void> {
    for (const work of queue) {
      try {
        await this.#context.outside(work);
      } catch (error) {
        this.#needs.logs.root.error(AFTER_COMMIT_FAILED, error);
      }
    }
  }
}
