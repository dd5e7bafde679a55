// MySQL's `boolean` is another name for `tinyint(1)`, which holds any number from -128 to 127.
import { sql } from 'kysely';
import type { Builder } from '../../data/sql';
import type { ActualTable } from '../catalog';
import { MAX_ROWS_SAMPLED } from './plan';

/** The table, where each `tinyint(1)` that holds more than 0 and 1 is a plain `tinyint`. */
export async function withMysqlValueTypes(db: Builder, table: ActualTable): Promise<ActualTable> {
  const flags = table.columns.filter(({ declared }) => declared.startsWith('tinyint(1)'));
  if (flags.length === 0) return table;
  const names = flags.map(({ name }) => sql.id(name));
  const counts = names.map((name, at) => sql`count(nullif(nullif(${name}, 0), 1)) as ${sql.id(`c${at}`)}`);
  const { rows } = await sql<Record<string, unknown>>`select ${sql.join(counts)}
    from (select ${sql.join(names)} from ${sql.id(table.name)} limit ${sql.lit(MAX_ROWS_SAMPLED)}) as sample`.execute(
    db,
  );
  const numbers = flags.filter((_, at) => Number(rows[0]?.[`c${at}`]) > 0);
  const columns = table.columns.map((column) =>
    numbers.includes(column) ? { ...column, declared: column.declared.replace('(1)', '') } : column,
  );
  return { ...table, columns };
}
