import type { Values } from '../field-spec';
import { project } from '../read/include';
import { MAX_PAGE_BYTES, selectPage, type PageSelection } from '../read/page';
import type { Includes } from '../read/projection';
import type { Table } from '../table';

export const MAX_INCLUDED_ROWS = 25_000;
/** JSON takes at most this many bytes for one character. */
const MAX_BYTES_PER_CHARACTER = 6;

/** How many of the rows fit in one response, which is at least one. */
function countFitting(rows: readonly Values[]): number {
  let bytes = 0;
  for (const [index, row] of rows.entries()) {
    bytes += Buffer.byteLength(JSON.stringify(row));
    if (bytes > MAX_PAGE_BYTES) return Math.max(index, 1);
  }
  return rows.length;
}

interface ListPage {
  readonly rows: Values[];
  /** Where the page ended, if more rows follow. */
  readonly position: unknown[] | undefined;
}

/** Reads one page of a list with its relations. */
export function readListPage(
  table: Table,
  selection: PageSelection,
  includes: Includes | undefined,
): Promise<ListPage> {
  return table.reading(async (run) => {
    const page = await selectPage(table, run, selection, {});
    if (includes) await project(table, page.rows, { includes }, MAX_INCLUDED_ROWS);
    const isSmall = !includes && page.size * MAX_BYTES_PER_CHARACTER < MAX_PAGE_BYTES;
    const rows = isSmall ? page.rows : page.rows.slice(0, countFitting(page.rows));
    const hasMore = page.hasMore || rows.length < page.rows.length;
    return { rows, position: hasMore ? page.positionAt(rows.length - 1) : undefined };
  }, !includes);
}
