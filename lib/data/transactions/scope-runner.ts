import { Deadline, deadlineOf, type Kernel } from '../../core/kernel';
import type { BeginOptions, DataSource } from './data-source';
import { checkIsolation, connect } from './inner-scope';
import type { NestingLevel } from './nesting-level';
import type { TransactionPlan } from './plan';
import { Savepoint } from './savepoint';
import { Scope } from './scope';
import { ScopeContext } from './scope-context';
import { endedError, type Transaction } from './transaction';
import { connectionsOf, TransactionRunner, type Owner, type Work } from './transaction-runner';

function spanAttributesOf(
  sources: readonly DataSource[],
  { readOnly, isolation }: BeginOptions,
): Record<string, string | boolean> {
  return {
    'ravel.transaction.providers': sources.map(({ name }) => name).join(),
    'ravel.transaction.read_only': !!readOnly,
    ...(isolation && { 'ravel.transaction.isolation': isolation }),
  };
}

/** Runs work as a plan says: in a transaction of its own, in the caller's, or in a savepoint of the caller's. */
export class ScopeRunner {
  readonly #needs: Kernel;
  #savepoints = 0;

  readonly context: ScopeContext;
  readonly transactions: TransactionRunner;

  constructor(needs: Kernel) {
    this.#needs = needs;
    this.context = new ScopeContext(needs.work);
    this.transactions = new TransactionRunner(needs, this.context);
  }

  run<T>(plan: TransactionPlan, work: Work<T>, owner?: Owner): Promise<T> {
    const { scope } = this.context;
    const deadline = ((owner && deadlineOf(owner.invocation)) ?? this.context.deadline)?.inForce;
    const overdue = deadline?.overdue();
    if (overdue) return Promise.reject(overdue);
    // An endpoint's step has already made its timeout the deadline of the invocation.
    return plan.timeout && !owner
      ? this.#runTimed(plan, work, scope, new Deadline(plan.timeout, deadline))
      : this.#dispatch(plan, work, scope, deadline, owner);
  }

  #dispatch<T>(
    plan: TransactionPlan,
    work: Work<T>,
    scope: Scope | undefined,
    deadline: Deadline | undefined,
    owner?: Owner,
  ): Promise<T> {
    const level = scope?.level.live;
    if (plan.propagation === 'new') return this.#runOwn(plan, work, deadline, level?.transaction, owner);
    if (!level)
      return scope?.wasRolledBack
        ? Promise.reject(endedError(plan.caller))
        : this.#runOwn(plan, work, deadline, undefined, owner);
    const pending =
      plan.propagation === 'join'
        ? this.#runJoined(plan, work, level, scope, deadline)
        : this.#runInSavepoint(plan, work, level, scope, deadline);
    return deadline && deadline !== scope?.deadline
      ? limitInner(pending, level.transaction, deadline)
      : pending;
  }

  async #runTimed<T>(
    plan: TransactionPlan,
    work: Work<T>,
    scope: Scope | undefined,
    deadline: Deadline,
  ): Promise<T> {
    deadline.start();
    try {
      return await this.#dispatch(plan, work, scope, deadline);
    } finally {
      deadline.end();
    }
  }

  #runOwn<T>(
    plan: TransactionPlan,
    work: Work<T>,
    deadline: Deadline | undefined,
    outer: Transaction | undefined,
    owner: Owner | undefined,
  ): Promise<T> {
    const { tracer } = this.#needs.diagnostics;
    if (!tracer) return this.transactions.run(plan, work, deadline, outer, owner);
    return tracer.span('transaction', spanAttributesOf(plan.sources, plan.begin), () =>
      this.transactions.run(plan, work, deadline, outer, owner),
    );
  }

  async #runJoined<T>(
    plan: TransactionPlan,
    work: Work<T>,
    level: NestingLevel,
    joined: Scope | undefined,
    deadline: Deadline | undefined,
  ): Promise<T> {
    const scope = new Scope(level, plan, deadline, joined);
    this.#needs.work.hold();
    try {
      const waiting = level.join(scope);
      if (waiting) await waiting;
      // When every connection is open already, the work starts in this same tick, as a plain call would.
      const isReady = !level.outer && plan.sources.every((source) => level.transaction.branchOn(source));
      if (!isReady) await connect(plan, level);
      checkIsolation(plan, level.transaction);
      return await this.context.run(scope, work, connectionsOf(plan, level.transaction));
    } catch (cause) {
      const { live } = level;
      if (live) live.rollbackOnly ??= { cause };
      throw cause;
    } finally {
      scope.isRunning = false;
      level.leave(scope);
      this.#needs.work.release();
    }
  }

  async #runInSavepoint<T>(
    plan: TransactionPlan,
    work: Work<T>,
    outer: NestingLevel,
    enclosing: Scope | undefined,
    deadline: Deadline | undefined,
  ): Promise<T> {
    const { transaction } = outer;
    const level = new Savepoint(outer, `ravel_${++this.#savepoints}`);
    const scope = new Scope(level, plan, deadline);
    for (let each = enclosing; each; each = each.joined) each.savepoints++;
    this.#needs.work.hold();
    try {
      const waiting = outer.enterSavepoint(level, plan);
      if (waiting) await waiting;
      try {
        for (const branch of [...transaction.branches])
          if (branch.source.hasSavepoints) await level.setOn(branch, plan.caller);
        const isReady =
          level.isOpen && plan.sources.every((source) => level.isSetOn(transaction.branchOn(source)));
        if (!isReady) await connect(plan, level);
        checkIsolation(plan, transaction);
        const value = await this.context.run(scope, work, connectionsOf(plan, transaction));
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
      this.#needs.work.release();
    }
  }
}

/**
 * Applies a deadline to a scope inside a transaction that began without it. Cancelling a statement takes
 * its connection, so the whole transaction is cancelled, even from a savepoint.
 */
function limitInner<T>(pending: Promise<T>, transaction: Transaction, deadline: Deadline): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = (reason: Error): void => {
      transaction.cancel(reason);
      reject(reason);
    };
    const member = { isCommitting: false, cancel };
    deadline.add(member);
    void pending.then(resolve, reject).finally(() => deadline.remove(member));
  });
}
