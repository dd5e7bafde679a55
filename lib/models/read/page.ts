// Reads a page of rows in bounded memory. The first attempt cuts long values short in the database, so it is
// safe whatever the rows hold, and nearly always it is the only one. If a value was cut, the rows' sizes are
// read, and then as many whole rows as fit.
import type { RawRecord, Run } from '../../data/sql';
import type { Column } from '../columns/column';
import { isJson, isText, type Values } from '../field-spec';
import { selectOf, type Selection } from '../query/select';
import type { SortKey } from '../query/sort';
import type { Table } from '../table';
import type { Projection } from './projection';
import { RowReader } from './row-reader';

export const MAX_PAGE_BYTES = 16 * 1024 * 1024;
/** A text field whose `max` is no greater is read without a check of its size. */
const MAX_SHORT_TEXT_LENGTH = 1000;

/** A selection that is sorted and limited. */
export type PageSelection = Selection & { readonly keys: readonly SortKey[]; readonly limit: number };

export interface Page {
  readonly rows: Values[];
  readonly hasMore: boolean;
  /** The number of characters in the rows' values, about. */
  readonly size: number;
  /** Where the row at an index stands in the sort. */
  positionAt(index: number): unknown[];
}

const mayBeLong = ({ spec, actual }: Column): boolean =>
  isJson(spec) ||
  (isText(spec) && Number(spec.max) > MAX_SHORT_TEXT_LENGTH && /char|text|clob/.test(actual?.type ?? ''));

function sizeOf(records: readonly RawRecord[]): number {
  let size = 0;
  for (const record of records)
    for (const value of record) if (typeof value === 'string') size += value.length;
  return size;
}

/** How many of the selection's rows fit in a page, which is at least one, and whether any are left. */
async function countFitting(
  table: Table,
  run: Run,
  selection: PageSelection,
  longValues: string[],
): Promise<{ count: number; hasMore: boolean }> {
  const { limit } = selection;
  const bytesOf = (value: string): string =>
    table.database.dialect === 'sqlite' ? `length(cast(${value} as blob))` : `octet_length(${value})`;
  const size = longValues.map((value) => `coalesce(${bytesOf(value)}, 0)`).join(' + ');
  const { records } = await run(selectOf(table, { ...selection, limit: limit + 1 }, { values: [size] }));
  let count = 0;
  let bytes = 0;
  for (const record of records.slice(0, limit)) {
    bytes += Number(record[0]);
    if (bytes > MAX_PAGE_BYTES && count > 0) break;
    count++;
  }
  return { count, hasMore: records.length > count };
}

/** Reads at most `limit` rows, and fewer if they would take more than about 16 MiB. Relations are not loaded. */
export async function selectPage(
  table: Table,
  run: Run,
  selection: PageSelection,
  projection: Projection,
): Promise<Page> {
  const { keys, limit } = selection;
  const reader = new RowReader(table, projection, keys);
  const { list } = reader;
  const isLong = reader.columns.map(mayBeLong);
  const longValues = list.values.filter((_, at) => isLong[at]);
  const maxLength = Math.floor(MAX_PAGE_BYTES / (limit + 1) / longValues.length);
  const shorten = (value: string, at: number): string =>
    isLong[at] ? `substr(${value}, 1, ${maxLength})` : value;
  const shortened = longValues.length > 0 ? list.values.map(shorten) : list.values;
  const wasCut = (record: RawRecord): boolean =>
    record.some((value, at) => isLong[at] && typeof value === 'string' && value.length >= maxLength);

  // One row more shows whether there is another page.
  let { records } = await run(
    selectOf(table, { ...selection, limit: limit + 1 }, { ...list, values: shortened }),
  );
  let hasMore = records.length > limit;
  if (hasMore) records.pop();
  if (longValues.length > 0 && records.some(wasCut)) {
    // The first attempt's records are let go before the second's arrive.
    records.length = 0;
    const fitting = await countFitting(table, run, selection, longValues);
    hasMore = fitting.hasMore;
    records = (await run(selectOf(table, { ...selection, limit: fitting.count }, list))).records;
  }
  return {
    rows: records.map((record) => reader.read(record)),
    hasMore: hasMore && records.length > 0,
    size: sizeOf(records),
    positionAt: (index) => reader.positionOf(records[index] as RawRecord, keys),
  };
}

/** Reads all the rows of a selection a page at a time. `read` reads one page. */
export async function* pagesOf(
  selection: PageSelection,
  read: (selection: PageSelection) => Promise<Page>,
): AsyncGenerator<Page> {
  for (let next: PageSelection | undefined = selection; next;) {
    const page: Page = await read(next);
    const count = page.rows.length;
    // After a page that was cut, asking for as many rows again would mostly read values only to drop them.
    const limit = Math.min(selection.limit, 2 * count);
    next = page.hasMore ? { ...selection, limit, after: page.positionAt(count - 1) } : undefined;
    if (count > 0) yield page;
  }
}
