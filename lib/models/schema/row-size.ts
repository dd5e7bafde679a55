// MySQL and MariaDB limit the size of a row twice, and count each varchar at four bytes a character.
import { sizeOf } from './column-types';
import { indexesOf, type WantedColumn, type WantedTable } from './wanted';

/** The server allows 65,535 bytes, and InnoDB keeps 8,126 in a page. Both figures leave room for the row's header. */
const MAX_ROW_BYTES = 65_000;
const MAX_PAGE_BYTES = 7_800;
/** InnoDB can move a value out of the page only if its column may hold more bytes than this. */
const MAX_INLINE_BYTES = 255;
/** What a value that is kept elsewhere counts for, in the row and in the page. */
const POINTER_BYTES = { inRow: 12, inPage: 41 };

function bytesOf(type: string): { inRow: number; inPage: number } {
  const { family, size, scale } = sizeOf(type);
  if (type === 'jsonb' || size === Infinity) return POINTER_BYTES;
  const bytes = family === 'text' ? size * 4 + 2 : Math.max(8, (size + scale) / 2 + 1);
  return { inRow: bytes, inPage: bytes > MAX_INLINE_BYTES + 2 ? POINTER_BYTES.inPage : bytes };
}

/**
 * When a row would be too large for MySQL, gives the type `text` there to the strings that are about to be
 * added or widened and have no index. The Model still enforces their `max`. `kept` are the types of the
 * table's other columns.
 */
export function fitRow(table: WantedTable, changing: readonly WantedColumn[], kept: readonly string[]): void {
  const sizes = [...kept, ...changing.map(({ types }) => types.mysql)].map(bytesOf);
  const total = (place: 'inRow' | 'inPage'): number => sizes.reduce((sum, size) => sum + size[place], 0);
  if (total('inRow') <= MAX_ROW_BYTES && total('inPage') <= MAX_PAGE_BYTES) return;
  const indexed = new Set([table.columns[0].name, ...indexesOf(table).flatMap(({ columns }) => columns)]);
  for (const column of changing) {
    const { name, types } = column;
    const isWorthMoving =
      types.postgres.startsWith('varchar') && bytesOf(types.mysql).inRow > POINTER_BYTES.inPage;
    if (isWorthMoving && !indexed.has(name)) column.types = { ...types, mysql: 'text' };
  }
}
