import type { Context } from '../../../decorators/context';
import type { Tag } from '../../../decorators/invalidates';
import { UsageError } from '../../../decorators/usage-error';
import { digest } from './digest';

const MAX_UNHASHED_TAG_LENGTH = 100;

/** Names a wrong value in an error, without quoting it. */
export function kindOf(value: unknown): string {
  if (value instanceof Promise) return 'a promise';
  if (value === '') return 'empty text';
  return value === null ? 'null' : typeof value;
}

/** The tags without repeats, and with a long one replaced by its hash. It throws for anything but text. */
export function checkedTags(given: readonly unknown[], where: string): string[] {
  const tags = given.flat().map((tag) => {
    if (typeof tag === 'string' && tag) return tag.length > MAX_UNHASHED_TAG_LENGTH ? digest(tag) : tag;
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      `${where} got ${kindOf(tag)} for a tag. A tag is text, such as 'order:7'.`,
    );
  });
  return [...new Set(tags)];
}

export function tagsFor(tags: readonly Tag[], ctx: Context, where: string): string[] {
  return checkedTags(
    tags.map((tag) => (typeof tag === 'string' ? tag : tag(ctx))),
    where,
  );
}
