import type { Context } from '../../../decorators/context';
import { publicPath } from '../../http/server';
import type { SortKey } from '../query/sort';
import type { CursorContent, Cursors } from './cursor';
import { filteredFieldOf } from './query';

/** By default, nginx answers 502 when all of a response's headers together pass 4 KB. */
const MAX_LINK_LENGTH = 2500;
/** Shorter filters always stay in the link, where an override of `getAll` finds them on every page. */
const MAX_PLAIN_FILTER_LENGTH = 200;

/** The request's own path, as a link. Two slashes at the start would name another host. */
export function ownPath(ctx: Context): string {
  const path = ctx.originalUrl.startsWith('/') ? (ctx.originalUrl.split(/[?#]/, 1)[0] ?? '') : ctx.path;
  const escaped = path
    .replace(/^[/\\]+/, '/')
    .replace(/[^\w%/.~:@!$&'()*+=-]/g, (character) => encodeURIComponent(character));
  return publicPath(ctx, escaped);
}

/** Takes the long filters out of a query, and gives them by key. */
function takeLongFilters(ctx: Context, query: URLSearchParams): Record<string, unknown> {
  const lengths = new Map<string | undefined, number>();
  for (const [key, value] of query) {
    const field = filteredFieldOf(key);
    const { length } = new URLSearchParams([[key, value]]).toString();
    lengths.set(field, (lengths.get(field) ?? 0) + length);
  }
  const filters: Record<string, unknown> = {};
  for (const key of new Set(query.keys())) {
    const field = filteredFieldOf(key);
    // A key that an override changed or removed is not a plain filter, and the override needs it again.
    const isUnchanged = JSON.stringify([ctx.query[key]].flat()) === JSON.stringify(query.getAll(key));
    if (field === undefined || Number(lengths.get(field)) <= MAX_PLAIN_FILTER_LENGTH || !isUnchanged)
      continue;
    filters[key] = ctx.query[key];
    query.delete(key);
  }
  return filters;
}

/** The `Link` header that leads to the next page. Where it would be too long, filters move into its cursor. */
export async function nextLink(
  ctx: Context,
  cursors: Cursors,
  keys: readonly SortKey[],
  { position, filters }: CursorContent,
): Promise<string> {
  const hasFilters = Object.keys(filters).length > 0;
  const text = /\?([^#]*)/.exec(ctx.originalUrl)?.[1] ?? '';
  const query = new URLSearchParams(text);
  query.delete('offset');
  const linkWith = (cursor: string): string => {
    query.set('cursor', cursor);
    return `<${ownPath(ctx)}?${query.toString()}>; rel="next"`;
  };
  const plain = linkWith(cursors.plain(position, keys));
  if (plain.length <= MAX_LINK_LENGTH && !hasFilters) return plain;
  const content = { position, filters: hasFilters ? filters : takeLongFilters(ctx, query) };
  return linkWith(await cursors.packed(content, keys, MAX_LINK_LENGTH - linkWith('').length));
}
