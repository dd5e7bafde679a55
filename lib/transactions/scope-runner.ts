import type { Connections } from '../../decorators/transaction';
import { ContextStorage, markCommitted, type Invocation } from '../kernel';
import { AFTER_COMMIT_FAILED } from './facade';
import type { TransactionNeeds } from './needs';
import { checkIsolation, connect } from './inner-scope';
import { NestingLevel } from './nesting-level';
import type { TransactionPlan } from './plan';
import { backOff, isConflict } from './retry';
import type { Sandbox } from './sandbox';
import { Savepoint } from './savepoint';
import { Scope } from './scope';
import { endedError, Transaction, type BranchOpener, type Outcome } from './transaction';

type Work<T> = (connections: Connections) => T | Promise<T>;

/** The request, job or message whose endpoint opened a transaction. */
export interface Owner {
  readonly invocation: Invocation;
  /** Puts the result back before a retry, or returns false if the work can't run again. */
  readonly reset: (() => boolean) | undefined;
}

function connectionsOf({ sources }: TransactionPlan, transaction: Transaction): Connections {
  const connections: Connections = {};
  for (const source of sources) connections[source.name] = transaction.branchOn(source)?.handle;
  return connections;
}

/** The queue may grow while it is being run. */
async function runInTurn(queue: readonly (() => unknown)[]): Promise<void> {
  for (const work of queue) await work();
}

/** Runs work in transactions, and knows which one the caller is in. */
export class ScopeRunner {
  readonly #storage = new ContextStorage<Scope>();
  readonly #needs: TransactionNeeds;
  #savepoints = 0;
  #running = 0;
  #onIdle: (() => void) | undefined;

  /** Set under a test's rollback. The sandbox then begins each transaction, in place of the providers. */
  sandbox: Sandbox | undefined;

  // Connections are opened outside any scope. A socket opened inside one would carry that scope into the
  // callbacks of later requests.
  readonly #opener: BranchOpener = (source, options, enclosing) =>
    this.outside(() => this.sandbox?.begin(source, options, enclosing) ?? source.begin(options));

  constructor(needs: TransactionNeeds) {
    this.#needs = needs;
  }

  /** The caller's scope. Its level may have ended since. */
  get scope(): Scope | undefined {
    return this.#storage.current;
  }

  outside<T>(work: () => T): T {
    return this.scope ? this.#storage.run(undefined, work) : work();
  }

  run<T>(plan: TransactionPlan, work: Work<T>, owner?: Owner): Promise<T> {
    const { scope } = this;
    const level = scope?.level.live;
    if (plan.propagation === 'new') return this.#runOwn(plan, work, level?.transaction, owner);
    if (!level)
      return scope?.wasRolledBack
        ? Promise.reject(endedError(plan.caller))
        : this.#runOwn(plan, work, undefined, owner);
    return plan.propagation === 'join'
      ? this.#runJoined(plan, work, level, scope)
      : this.#runInSavepoint(plan, work, level, scope);
  }

  /** Resolves once no transaction is running. */
  async drain(): Promise<void> {
    while (this.#running > 0) await new Promise<void>((resolve) => (this.#onIdle = resolve));
  }

  async stop(): Promise<void> {
    await this.sandbox?.close().catch(() => {});
  }

  async #runOwn<T>(plan: TransactionPlan, work: Work<T>, outer?: Transaction, owner?: Owner): Promise<T> {
    const { caller, begin } = plan;
    this.#running++;
    this.#storage.hold();
    try {
      for (let attempt = 0; ; attempt++) {
        const transaction = new Transaction(begin, this.#opener, outer);
        const level = new NestingLevel(transaction);
        const scope = new Scope(level, plan);
        try {
          for (const source of plan.sources)
            transaction.branches.push(await transaction.begin(source, begin, caller));
          const value = await this.#storage.run(scope, work, connectionsOf(plan, transaction));
          if (level.beforeCommit) await this.#storage.run(scope, runInTurn, level.beforeCommit);
          scope.isRunning = false;
          this.#close(level, caller);
          if (this.#needs.parameters.get('always rollback transactions')) {
            await transaction.rollBack();
            if (transaction.afterEnd) await this.#tellEnd(transaction, 'rolled back');
            return value;
          }
          await transaction.commit();
          const invocation =
            owner?.invocation ?? (begin.readOnly ? undefined : this.#needs.invocations.current);
          if (invocation) markCommitted(invocation);
          if (level.afterCommit) await this.#followUp(level.afterCommit);
          if (transaction.afterEnd) await this.#tellEnd(transaction, 'committed');
          return value;
        } catch (error) {
          const sources = [...plan.sources, ...transaction.branches.map((branch) => branch.source)];
          scope.isRunning = false;
          level.close(false);
          await transaction.rollBack();
          if (transaction.afterEnd)
            await this.#tellEnd(transaction, transaction.hasSentCommit ? 'unknown' : 'rolled back');
          const mayRetry = attempt < plan.retries && !transaction.hasCommitted;
          if (
            !mayRetry ||
            !isConflict([error, level.rollbackOnly?.cause], sources) ||
            owner?.reset?.() === false
          )
            throw error;
          await backOff(attempt);
        }
      }
    } finally {
      this.#storage.release();
      if (--this.#running === 0) this.#onIdle?.();
    }
  }

  async #runJoined<T>(
    plan: TransactionPlan,
    work: Work<T>,
    level: NestingLevel,
    joined: Scope | undefined,
  ): Promise<T> {
    const scope = new Scope(level, plan, joined);
    this.#storage.hold();
    try {
      const waiting = level.join(scope);
      if (waiting) await waiting;
      // When every connection is open already, the work starts in this same tick, as a plain call would.
      const isReady = !level.outer && plan.sources.every((source) => level.transaction.branchOn(source));
      if (!isReady) await connect(plan, level);
      checkIsolation(plan, level.transaction);
      return await this.#storage.run(scope, work, connectionsOf(plan, level.transaction));
    } catch (cause) {
      const { live } = level;
      if (live) live.rollbackOnly ??= { cause };
      throw cause;
    } finally {
      scope.isRunning = false;
      level.leave(scope);
      this.#storage.release();
    }
  }

  async #runInSavepoint<T>(
    plan: TransactionPlan,
    work: Work<T>,
    outer: NestingLevel,
    enclosing: Scope | undefined,
  ): Promise<T> {
    const { transaction } = outer;
    const level = new Savepoint(outer, `ravel_${++this.#savepoints}`);
    const scope = new Scope(level, plan);
    for (let each = enclosing; each; each = each.joined) each.savepoints++;
    this.#storage.hold();
    try {
      await outer.enterSavepoint(level, plan);
      try {
        for (const branch of [...transaction.branches])
          if (branch.source.hasSavepoints) await level.setOn(branch, plan.caller);
        await connect(plan, level);
        checkIsolation(plan, transaction);
        const value = await this.#storage.run(scope, work, connectionsOf(plan, transaction));
        await level.release(plan.caller);
        return value;
      } catch (error) {
        await level.rollBack(error);
        throw error;
      }
    } finally {
      scope.isRunning = false;
      for (let each = enclosing; each; each = each.joined) each.savepoints--;
      outer.leaveSavepoint(level);
      this.#storage.release();
    }
  }

  /** Ends a transaction's work, and throws if it can't be committed. */
  #close(level: NestingLevel, caller: string): void {
    if (level.hasRunningScopes) {
      this.#needs.logs.root.warn(
        '%s ended while a scope inside it was still running, so only part of that work is in the transaction. Await it.',
        caller,
      );
    }
    level.close(true);
    level.throwIfRollbackOnly(caller);
  }

  #tellEnd({ afterEnd = [] }: Transaction, outcome: Outcome): Promise<void> {
    return this.#followUp(afterEnd.map((listener) => () => listener(outcome)));
  }

  async #followUp(queue: readonly (() => unknown)[]): Promise<void> {
    for (const work of queue) {
      try {
        await this.outside(work);
      } catch (error) {
        this.#needs.logs.root.error(AFTER_COMMIT_FAILED, error);
      }
    }
  }
}
