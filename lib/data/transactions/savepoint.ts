import { NestingLevel } from './nesting-level';
import type { Branch } from './data-source';
import { endedError } from './transaction';

/** A level inside a transaction, with a savepoint on each connection that its work may use. */
export class Savepoint extends NestingLevel {
  readonly #name: string;
  readonly #setting = new Map<Branch, Promise<void>>();
  readonly #setBranches = new Set<Branch>();

  declare readonly outer: NestingLevel;

  constructor(outer: NestingLevel, name: string) {
    super(outer.transaction, outer);
    this.#name = name;
  }

  /** Sets the savepoint on a connection, after the savepoints that enclose it. */
  setOn(branch: Branch, caller: string): Promise<void> {
    const setting = this.#setting.get(branch) ?? this.#set(branch, caller);
    this.#setting.set(branch, setting);
    return setting;
  }

  isSetOn(branch: Branch | undefined): boolean {
    return !!branch && this.#setBranches.has(branch);
  }

  async release(caller: string): Promise<void> {
    this.inner?.close(true);
    if (this.isOpen) this.throwIfRollbackOnly(caller);
    for (const branch of this.#setBranches) {
      if (!this.isOpen) return;
      await branch.source.provider.exitSavepoint?.(branch.connection, this.#name, true);
      this.#setBranches.delete(branch);
    }
    this.close(true);
  }

  /** Undoes the savepoint's work. If that fails, or undoes others' work too, the outer level is marked rollback-only. */
  async rollBack(cause: unknown): Promise<void> {
    const wasOpen = this.isOpen;
    this.close(false);
    const outcomes = await Promise.allSettled(
      [...(wasOpen ? this.#setBranches : [])].map(async ({ source, connection }) =>
        source.provider.exitSavepoint?.(connection, this.#name, false),
      ),
    );
    const isSetEverywhere = this.#setBranches.size === this.#setting.size;
    const isUndone = wasOpen && isSetEverywhere && outcomes.every(({ status }) => status === 'fulfilled');
    const around = wasOpen ? this.outer.live : this.live;
    if (around && (!isUndone || this.isShared)) around.rollbackOnly ??= { cause };
  }

  async #set(branch: Branch, caller: string): Promise<void> {
    if (this.outer instanceof Savepoint) await this.outer.setOn(branch, caller);
    if (!this.isOpen) throw endedError(caller);
    await branch.source.provider.enterSavepoint?.(branch.connection, this.#name);
    this.#setBranches.add(branch);
  }
}
