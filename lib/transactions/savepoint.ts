import { Level } from './level';
import type { Link } from './source';
import { endedError } from './unit';

/** A level inside a transaction, with a savepoint on each connection that it covers. */
export class Savepoint extends Level {
  readonly #name: string;
  readonly #setting = new Map<Link, Promise<void>>();
  readonly #covered = new Set<Link>();

  declare readonly outer: Level;

  constructor(outer: Level, name: string) {
    super(outer.unit, outer);
    this.#name = name;
  }

  /** Sets the savepoint on a connection, after those around it. */
  cover(link: Link, asker: string): Promise<void> {
    const setting = this.#setting.get(link) ?? this.#set(link, asker);
    this.#setting.set(link, setting);
    return setting;
  }

  async keep(asker: string): Promise<void> {
    this.inner?.close(true);
    if (this.isOpen) this.throwIfDoomed(asker);
    for (const link of this.#covered) {
      if (!this.isOpen) return;
      await link.source.provider.exitSavepoint?.(link.connection, this.#name, true);
      this.#covered.delete(link);
    }
    this.close(true);
  }

  /** Undoes its part. Where that can't be done, or not alone, the level around it is doomed. */
  async undo(cause: unknown): Promise<void> {
    const wasOpen = this.isOpen;
    this.close(false);
    const outcomes = await Promise.allSettled(
      [...(wasOpen ? this.#covered : [])].map(async ({ source, connection }) =>
        source.provider.exitSavepoint?.(connection, this.#name, false),
      ),
    );
    const isWhole = this.#covered.size === this.#setting.size;
    const isUndone = wasOpen && isWhole && outcomes.every(({ status }) => status === 'fulfilled');
    const around = wasOpen ? this.outer.live : this.live;
    if (around && (!isUndone || this.isShared)) around.doom ??= { cause };
  }

  async #set(link: Link, asker: string): Promise<void> {
    if (this.outer instanceof Savepoint) await this.outer.cover(link, asker);
    if (!this.isOpen) throw endedError(asker);
    await link.source.provider.enterSavepoint?.(link.connection, this.#name);
    this.#covered.add(link);
  }
}
