// Ties invalidations to the commits that they follow. commit-window.ts explains why they begin before the commit.
import type { Context } from '../../../decorators/context';
import type { Tag } from '../../../decorators/invalidates';
import { hasCommitted, type Handler, type Invocation } from '../../core/kernel';
import { isFailedCommit } from '../../data/transactions';
import type { CacheNeeds } from './needs';
import type { PendingInvalidation, ResponseStorage, WriteOutcome } from './storage';
import { tagsFor } from './tags';

/** All the tags that one transaction invalidates. */
interface Batch {
  readonly tags: Set<string>;
  pending?: PendingInvalidation | undefined;
}

async function finish(batch: Batch, outcome: WriteOutcome): Promise<void> {
  const { pending } = batch;
  batch.pending = undefined;
  await pending?.finish(outcome);
}

/** The tags that can be worked out before the handler has run. A function that needs the result throws here. */
function tagsKnownEarly(tags: readonly Tag[], invocation: Invocation): string[] {
  return tags.flatMap((tag) => {
    try {
      return tagsFor([tag], invocation as Context, '');
    } catch {
      return [];
    }
  });
}

/** Does the work of `@invalidates` and `cache.invalidate()`. */
export class Invalidator {
  readonly #needs: CacheNeeds;
  readonly #storage: ResponseStorage;
  /** By the top level of each transaction that is about to commit. */
  readonly #batches = new WeakMap<object, Batch>();

  constructor(needs: CacheNeeds, storage: ResponseStorage) {
    this.#needs = needs;
    this.#storage = storage;
  }

  /** Invalidates the tags after the caller's transaction has committed, or at once outside a transaction. */
  async invalidate(tags: readonly string[]): Promise<void> {
    if (tags.length === 0) return;
    const { transactions } = this.#needs;
    let batch: Batch | undefined;
    // The tags join the batch only at the commit, so those of a savepoint that was undone are left out.
    transactions.beforeCommit(() => {
      batch = this.#addToBatch(tags);
    });
    await transactions.db.afterCommit(() =>
      batch ? finish(batch, 'committed') : this.#storage.invalidate(tags),
    );
  }

  /** Wraps a handler so that it invalidates the tags that `tagsOf` picks for each invocation. */
  around(next: Handler, tagsOf: (invocation: Invocation) => readonly Tag[], where: string): Handler {
    const { transactions, invocations } = this.#needs;
    const tracked = invocations.tracked(next);
    return async (invocation) => {
      const tags = tagsOf(invocation);
      const finalTags = (): string[] => tagsFor(tags, invocation as Context, where);
      if (tags.length > 0 && !transactions.isOpen() && transactions.providers.length > 0)
        return this.#aroundOwnCommits(tracked, invocation, tagsKnownEarly(tags, invocation), finalTags);
      await next(invocation);
      await this.invalidate(finalTags());
    };
  }

  /** A handler with no `@transaction` may commit at any moment, so its tags are in doubt for as long as it runs. */
  async #aroundOwnCommits(
    next: Handler,
    invocation: Invocation,
    earlyTags: string[],
    finalTags: () => string[],
  ): Promise<void> {
    const pending = await this.#storage.prepareInvalidation(earlyTags);
    try {
      await next(invocation);
      await this.#storage.invalidate(finalTags());
    } catch (error) {
      const known = hasCommitted(invocation) ? 'committed' : 'rolled back';
      await pending.finish(isFailedCommit(error) ? 'unknown' : known);
      throw error;
    }
    // The tags are already invalidated, so only remove the marks that guard against a crash.
    await pending.finish('invalidated');
  }

  #addToBatch(tags: readonly string[]): Batch | undefined {
    const { transactions } = this.#needs;
    const { level } = transactions;
    if (!level) return undefined;
    const batch = this.#batches.get(level) ?? this.#startBatch(level);
    for (const tag of tags) batch.tags.add(tag);
    return batch;
  }

  #startBatch(level: object): Batch {
    const { transactions } = this.#needs;
    const batch: Batch = { tags: new Set() };
    this.#batches.set(level, batch);
    // Work that is queued from here runs last, by which time the batch has all its tags.
    transactions.beforeCommit(async () => {
      this.#batches.delete(level);
      batch.pending = await this.#storage.prepareInvalidation([...batch.tags]);
      // A deadline may have rolled the transaction back during that wait.
      if (!transactions.afterEnd((outcome) => finish(batch, outcome))) await finish(batch, 'rolled back');
    });
    return batch;
  }
}
