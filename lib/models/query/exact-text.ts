import { sql, type Expression, type RawBuilder, type SqlBool } from 'kysely';
import type { Dialect } from '../../data/sql';

/**
 * Tests that a column has exactly this text. `=` follows the column's collation, which may ignore letter case,
 * accents and trailing spaces. No index serves this test, so it goes beside `=`, and not in its place.
 */
export function isExactText(
  dialect: Dialect,
  column: Expression<unknown>,
  text: unknown,
): RawBuilder<SqlBool> {
  if (dialect === 'postgres') return sql`${column}::text collate "C" = ${text}`;
  if (dialect === 'sqlite') return sql`cast(${column} as text) collate binary = ${text}`;
  return sql`cast(convert(${column} using utf8mb4) as binary) = cast(convert(${text} using utf8mb4) as binary)`;
}
