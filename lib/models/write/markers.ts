// Markers stand in for a value in a write. They are instances with a symbol, so no JSON can pass for one.

// A registered symbol, so that markers from a second copy of the package are known too.
const BRAND = Symbol.for('ravel.marker');

/** What `increment()` gives. */
export class Increment {
  constructor(readonly amount: number | string) {}

  get [BRAND](): string {
    return 'increment';
  }
}

/** What `attach()` and `detach()` give. */
export class PairChange<Id = number | string> {
  constructor(
    readonly action: 'attach' | 'replace' | 'detach',
    /** The ids of the related rows. Only `detach` may lack them, and then it means all. */
    readonly ids: readonly Id[] | undefined,
  ) {}

  get [BRAND](): string {
    return 'pairs';
  }
}

const brandOf = (value: unknown): unknown => (value as { [BRAND]?: unknown } | null | undefined)?.[BRAND];

/** @internal */
export const isIncrement = (value: unknown): value is Increment => brandOf(value) === 'increment';

/** @internal */
export const isPairChange = (value: unknown): value is PairChange<unknown> => brandOf(value) === 'pairs';

/**
 * In `update` or `updateWhere`, adds to a number so that no concurrent change is lost. A null counts as 0, and
 * a result past the field's `min` or `max` is a 400.
 *
 * @example
 * ```ts
 * import { field, increment, Model } from 'ravel/models';
 *
 * export class Products extends Model('products', { stock: field.int({ min: 0 }) }) {
 *   take(id: number, quantity: number) {
 *     return this.update(id, { stock: increment(-quantity) });
 *   }
 * }
 * ```
 */
export const increment = (amount: number | string = 1): Increment => new Increment(amount);

/**
 * In `create` or `update`, pairs a row with others through a many-to-many. With `replace`, its other pairs
 * are removed.
 *
 * @example
 * ```ts
 * import { attach, field, manyToMany, Model } from 'ravel/models';
 *
 * const tags = manyToMany('tags', { through: 'taggings', from: 'postId', to: 'tagId' });
 *
 * export class Posts extends Model('posts', { title: field.string() }, { relations: { tags } }) {
 *   setTags(id: number, tagIds: number[]) {
 *     return this.update(id, { tags: attach(tagIds, { replace: true }) });
 *   }
 * }
 * ```
 */
export function attach<Id extends number | string>(
  ids: readonly Id[],
  options?: { replace?: boolean },
): PairChange<Id> {
  return new PairChange(options?.replace ? 'replace' : 'attach', ids);
}

/**
 * In `update`, removes a row's pairs with the given rows of a many-to-many, or with no argument all its pairs.
 *
 * @example
 * ```ts
 * import { detach, field, manyToMany, Model } from 'ravel/models';
 *
 * const tags = manyToMany('tags', { through: 'taggings', from: 'postId', to: 'tagId' });
 *
 * export class Posts extends Model('posts', { title: field.string() }, { relations: { tags } }) {
 *   untag(id: number, tagId: number) {
 *     return this.update(id, { tags: detach([tagId]) });
 *   }
 * }
 * ```
 */
export function detach<Id extends number | string = never>(ids?: readonly Id[]): PairChange<Id> {
  return new PairChange('detach', ids);
}
