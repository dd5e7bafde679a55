import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import type { TransactionPlan } from './plan';
import { endedError, type Transaction } from './transaction';
import { WAIT_TIMEOUT, WaitQueue } from './wait-queue';

/** A scope that has joined a level, with the number of savepoints that it is waiting on. */
interface Joiner {
  readonly plan: TransactionPlan;
  readonly savepoints: number;
}

/**
 * Work that is kept or undone as one: a transaction, or a savepoint in it. Rolling back to a savepoint
 * undoes all that the connection did since, so a savepoint and the scopes beside it take turns.
 */
export class NestingLevel {
  #state: 'open' | 'kept' | 'undone' = 'open';
  #joiners: Set<Joiner> | undefined;
  #queue: WaitQueue | undefined;

  /** The savepoint that is set directly inside this level. */
  inner: NestingLevel | undefined;
  beforeCommit: (() => unknown)[] | undefined;
  afterCommit: (() => unknown)[] | undefined;
  /** Set once a scope that joined this level has failed, after which the level can only be undone. */
  rollbackOnly: { readonly cause: unknown } | undefined;
  /** Whether code outside this savepoint took the connection while it was set. */
  isShared = false;

  constructor(
    readonly transaction: Transaction,
    readonly outer?: NestingLevel,
  ) {}

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  get isUndone(): boolean {
    const { state } = this.transaction;
    return (
      this.#state === 'undone' || (this.outer?.isUndone ?? (state === 'rolled back' || state === 'unknown'))
    );
  }

  get hasRunningScopes(): boolean {
    return !!this.inner || !!this.#joiners?.size;
  }

  /** Where work that began in this level belongs by now: here while it is open, and in the outer level once it is kept. */
  get live(): NestingLevel | undefined {
    if (this.#state === 'open') return this;
    return this.#state === 'kept' ? this.outer?.live : undefined;
  }

  addBeforeCommit(work: () => unknown): void {
    this.beforeCommit ??= [];
    this.beforeCommit.push(work);
  }

  /** Lets a scope join as soon as no savepoint is set. It returns a promise only if the scope has to wait. */
  join(scope: Joiner): Promise<void> | undefined {
    const take = (): boolean => {
      if (this.inner) return false;
      this.#joiners ??= new Set();
      this.#joiners.add(scope);
      return true;
    };
    return take() ? undefined : this.#wait(take, scope.plan);
  }

  leave(scope: Joiner): void {
    this.#joiners?.delete(scope);
    this.#queue?.wake();
  }

  /** Lets a savepoint be set, once every joined scope has ended or is itself waiting for a savepoint. */
  enterSavepoint(inner: NestingLevel, plan: TransactionPlan): Promise<void> | undefined {
    // The calling scope now waits for a savepoint too. An earlier savepoint may have been waiting for just that.
    this.#queue?.wake();
    const take = (): boolean => {
      if (this.inner) return false;
      for (const scope of this.#joiners ?? []) if (scope.savepoints === 0) return false;
      this.inner = inner;
      return true;
    };
    return this.isOpen && take() ? undefined : this.#wait(take, plan);
  }

  leaveSavepoint(inner: NestingLevel): void {
    if (this.inner === inner) this.inner = undefined;
    this.#queue?.wake();
  }

  /** Ends the level, and any savepoint in it that was not awaited. A kept level hands its queued work to the outer one. */
  close(isKept: boolean): void {
    if (!this.isOpen) return;
    this.inner?.close(isKept);
    this.#state = isKept ? 'kept' : 'undone';
    const { outer, beforeCommit, afterCommit } = this;
    if (isKept && outer) {
      if (beforeCommit) for (const work of beforeCommit) outer.addBeforeCommit(work);
      if (afterCommit) outer.afterCommit = (outer.afterCommit ?? []).concat(afterCommit);
      outer.rollbackOnly ??= this.rollbackOnly;
    }
    this.#queue?.wake();
  }

  throwIfRollbackOnly(caller: string): void {
    if (!this.rollbackOnly) return;
    throw new UsageError(
      'RAVEL_ROLLBACK_ONLY',
      `${caller} was rolled back, because a scope inside it failed and the error was caught: ${messageOf(this.rollbackOnly.cause)}. Let that error through, or give the inner scope propagation 'savepoint' and await it.`,
      this.rollbackOnly,
    );
  }

  async #wait(take: () => boolean, { caller }: TransactionPlan): Promise<void> {
    this.#queue ??= new WaitQueue();
    await this.#queue.wait(
      () => !this.isOpen || take(),
      () =>
        new UsageError(
          'RAVEL_TRANSACTION_STUCK',
          `${caller} waited ${WAIT_TIMEOUT} ms for its turn. A savepoint and the scopes beside it run one after another, so none may wait for another.`,
        ),
    );
    if (!this.isOpen) throw endedError(caller);
  }
}
