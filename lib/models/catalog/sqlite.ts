import { sql } from 'kysely';
import type { Builder } from '../../data/sql';
import { actionOf, rowsOf, emptyTable, groupBy, typesOf } from './types';
import type { ActualColumn, ActualTable, Catalog } from './types';

type ColumnRow = Record<'name' | 'type', string> &
  Record<'required' | 'hasDefault' | 'pk' | 'hidden', number>;

const KINDS: Record<string, ActualTable['kind']> = { table: 'table', view: 'view', virtual: 'virtual table' };

async function readColumns(db: Builder, table: ActualTable, hasRowId: boolean): Promise<void> {
  const rows = await rowsOf<ColumnRow>(
    db,
    sql`select name, type, "notnull" as required, coalesce(lower(dflt_value), 'null') <> 'null' as hasDefault, pk, hidden
      from pragma_table_xinfo(${table.name}) order by cid`,
  );
  const keys = rows.filter(({ pk }) => pk).sort((a, b) => Number(a.pk) - Number(b.pk));
  table.primaryKey.push(...keys.map(({ name }) => name));
  for (const { name, type, required, hasDefault, pk, hidden } of rows) {
    // Only a lone primary key of exactly this type is the row's number, which SQLite assigns.
    const isRowId = hasRowId && pk && keys.length === 1 && type.toLowerCase() === 'integer';
    let filledBy: ActualColumn['filledBy'] = hasDefault ? 'default' : undefined;
    if (hidden) filledBy = 'formula';
    else if (isRowId) filledBy = 'sequence';
    table.columns.push({ name, ...typesOf(type), isNullable: !required && !pk, filledBy });
  }
}

async function readIndexes(db: Builder, table: ActualTable): Promise<void> {
  const rows = await rowsOf<
    Record<'name' | 'col' | 'origin', string> & Record<'isUnique' | 'partial', number>
  >(
    db,
    sql`select i.name, coalesce(c.name, '') as col, i."unique" as isUnique, i.partial, i.origin
      from pragma_index_list(${table.name}) i, pragma_index_info(i.name) c order by i.name, c.seqno`,
  );
  for (const parts of groupBy(rows, ({ name }) => name)) {
    const [{ name, isUnique, partial, origin }] = parts;
    const columns = parts.map(({ col }) => col);
    table.indexes.push({
      name,
      columns,
      isUnique: !!isUnique,
      isPartial: !!partial,
      isConstraint: origin !== 'c',
    });
  }
}

async function readForeignKeys(db: Builder, table: ActualTable): Promise<void> {
  const rows = await rowsOf<Record<'id' | 'table' | 'from' | 'on_delete', string> & { to: string | null }>(
    db,
    sql`select * from pragma_foreign_key_list(${table.name}) order by id desc, seq`,
  );
  for (const parts of groupBy(rows, ({ id }) => String(id))) {
    table.foreignKeys.push({
      name: undefined,
      columns: parts.map(({ from }) => from),
      target: { schema: undefined, name: parts[0].table },
      targetColumns: parts.flatMap(({ to }) => to ?? []),
      onDelete: actionOf(parts[0].on_delete),
    });
  }
}

export async function readSqlite(db: Builder): Promise<Catalog> {
  const found = await rowsOf<{ name: string; type: string; wr: number }>(
    db,
    sql`select name, type, wr from pragma_table_list where schema = 'main' and name not glob 'sqlite_*' order by name`,
  );
  const tables: ActualTable[] = [];
  for (const { name, type, wr } of found) {
    const table = emptyTable({ schema: undefined, name, isDefault: true, kind: KINDS[type] ?? 'internal' });
    tables.push(table);
    // A view may be broken, and a virtual table may need an extension. Neither should hide the other tables.
    if (table.kind !== 'table') await readColumns(db, table, false).catch(() => {});
    else await Promise.all([readColumns(db, table, !wr), readIndexes(db, table), readForeignKeys(db, table)]);
  }
  return { tables, schemas: [] };
}
