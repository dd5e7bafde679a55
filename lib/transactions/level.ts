import { UsageError } from '../../decorators/usage-error';
import { messageOf } from '../errors/faults';
import type { Plan } from './plan';
import { endedError, type Unit } from './unit';
import { TURN_TIMEOUT, WaitingRoom } from './waiting-room';

/** A scope that has joined a level, with the number of savepoints that it is waiting on. */
interface Joiner {
  readonly plan: Plan;
  readonly savepoints: number;
}

/**
 * Work that is kept or undone as one: a transaction, or a savepoint in it. Rolling back to a savepoint
 * undoes all that the connection did since, so a savepoint and the scopes beside it take turns.
 */
export class Level {
  #state: 'open' | 'kept' | 'undone' = 'open';
  #joiners: Set<Joiner> | undefined;
  #room: WaitingRoom | undefined;

  /** The savepoint whose turn it is. */
  inner: Level | undefined;
  afterCommit: (() => unknown)[] | undefined;
  /** Set once it can only be undone. */
  doom: { readonly cause: unknown } | undefined;
  /** Whether code outside this savepoint took the connection while it was set. */
  isShared = false;

  constructor(
    readonly unit: Unit,
    readonly outer?: Level,
  ) {}

  get isOpen(): boolean {
    return this.#state === 'open';
  }

  get isUndone(): boolean {
    return this.#state === 'undone' || (this.outer?.isUndone ?? this.unit.isRolledBack);
  }

  get hasRunningScopes(): boolean {
    return !!this.inner || !!this.#joiners?.size;
  }

  /** The level that work begun in this one now belongs to, if any. */
  get live(): Level | undefined {
    if (this.#state === 'open') return this;
    return this.#state === 'kept' ? this.outer?.live : undefined;
  }

  /** Lets a scope join, once no savepoint is set. With none, it returns no promise. */
  admit(scope: Joiner): Promise<void> | undefined {
    const take = (): boolean => !this.inner && !!(this.#joiners ??= new Set()).add(scope);
    return take() ? undefined : this.#wait(take, scope.plan);
  }

  dismiss(scope: Joiner): void {
    this.#joiners?.delete(scope);
    this.#room?.wake();
  }

  /** Gives a savepoint its turn, once every joined scope has ended or is itself waiting on one. */
  admitSavepoint(inner: Level, plan: Plan): Promise<void> {
    // The caller has just become one that waits, which may be all that an earlier savepoint lacked.
    this.#room?.wake();
    return this.#wait(() => {
      if (this.inner || [...(this.#joiners ?? [])].some((scope) => scope.savepoints === 0)) return false;
      this.inner = inner;
      return true;
    }, plan);
  }

  dismissSavepoint(inner: Level): void {
    if (this.inner === inner) this.inner = undefined;
    this.#room?.wake();
  }

  /** Ends it, with any savepoint that was not awaited. What is kept passes to the level around it. */
  close(isKept: boolean): void {
    if (!this.isOpen) return;
    this.inner?.close(isKept);
    this.#state = isKept ? 'kept' : 'undone';
    const { outer, afterCommit } = this;
    if (isKept && outer) {
      if (afterCommit) outer.afterCommit = (outer.afterCommit ?? []).concat(afterCommit);
      outer.doom ??= this.doom;
    }
    this.#room?.wake();
  }

  throwIfDoomed(asker: string): void {
    if (!this.doom) return;
    throw new UsageError(
      'RAVEL_ROLLBACK_ONLY',
      `${asker} was rolled back, because a scope inside it failed and the error was caught: ${messageOf(this.doom.cause)}. Let that error through, or give the inner scope propagation 'savepoint' and await it.`,
      this.doom,
    );
  }

  async #wait(take: () => boolean, { asker }: Plan): Promise<void> {
    await (this.#room ??= new WaitingRoom()).wait(
      () => !this.isOpen || take(),
      () =>
        new UsageError(
          'RAVEL_TRANSACTION_STUCK',
          `${asker} waited ${TURN_TIMEOUT} ms for its turn. A savepoint and the scopes beside it run one after another, so none may wait for another.`,
        ),
    );
    if (!this.isOpen) throw endedError(asker);
  }
}
