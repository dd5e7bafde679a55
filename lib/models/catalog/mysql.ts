import { sql } from 'kysely';
import type { Builder } from '../../data/sql';
import { actionOf, rowsOf, emptyTable, groupBy, typesOf } from './types';
import type { ActualColumn, ActualTable, Catalog } from './types';

type Row<Key extends string> = Record<'tbl' | Key, string>;
type ColumnRow = Row<'name' | 'declared' | 'nullable' | 'extra'> &
  Record<'defaultValue' | 'collated', string | null>;

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '0': '\0' };

/** The labels in a type such as `enum('new','it''s')`. */
function labelsOf(declared: string): string[] | undefined {
  if (!declared.startsWith('enum(')) return undefined;
  return Array.from(declared.matchAll(/'((?:[^'\\]|''|\\.)*)'/gs), ([, label = '']) =>
    label.replace(/''|\\(.)/gs, (_, escaped?: string) => (escaped ? (ESCAPES[escaped] ?? escaped) : "'")),
  );
}

function filledBy({ extra, defaultValue }: ColumnRow): ActualColumn['filledBy'] {
  if (/auto_increment/i.test(extra)) return 'sequence';
  if (/(?:virtual|stored) generated/i.test(extra)) return 'formula';
  // MariaDB reports the lack of a default as the word NULL.
  return defaultValue === null || defaultValue === 'NULL' ? undefined : 'default';
}

/** MariaDB's `json` is a `longtext` with a check. Gives those columns as `[table, column]` in JSON. */
async function mariaDbJsonColumns(db: Builder, schema: string): Promise<Set<string>> {
  const checks = await rowsOf<Row<'clause'>>(
    db,
    sql`select table_name as tbl, check_clause as clause from information_schema.check_constraints
      where constraint_schema = ${schema}`,
  );
  return new Set(
    checks.map(({ tbl, clause }) => JSON.stringify([tbl, /^json_valid\([`"](.+)[`"]\)$/.exec(clause)?.[1]])),
  );
}

// Each query names one database, because MariaDB would otherwise open every table on the server.
async function readDatabase(
  db: Builder,
  schema: string,
  isDefault: boolean,
  isMariaDb: boolean,
): Promise<ActualTable[]> {
  const found = await rowsOf<Row<'kind'>>(
    db,
    sql`select table_name as tbl, table_type as kind from information_schema.tables
      where table_schema = ${schema} and table_type <> 'SEQUENCE' order by table_name`,
  );
  const tables = new Map(
    found.map(({ tbl, kind }) => [
      tbl,
      emptyTable({ schema, name: tbl, isDefault, kind: kind === 'VIEW' ? 'view' : 'table' }),
    ]),
  );

  const json = isMariaDb ? await mariaDbJsonColumns(db, schema) : undefined;
  const columns = await rowsOf<ColumnRow>(
    db,
    sql`select table_name as tbl, column_name as name, cast(column_type as char) as declared, is_nullable as nullable,
        cast(column_default as char) as defaultValue, extra as extra, collation_name as collated
      from information_schema.columns where table_schema = ${schema} order by ordinal_position`,
  );
  for (const row of columns) {
    const { tbl, name, declared, nullable, collated } = row;
    const isJson = declared === 'longtext' && json?.has(JSON.stringify([tbl, name]));
    tables.get(tbl)?.columns.push({
      name,
      ...typesOf(isJson ? 'json' : declared),
      isNullable: nullable === 'YES',
      filledBy: filledBy(row),
      labels: labelsOf(declared),
      collation: isJson ? undefined : (collated ?? undefined),
    });
  }

  const indexed = await rowsOf<Row<'name' | 'col' | 'nonUnique'>>(
    db,
    sql`select table_name as tbl, index_name as name, coalesce(column_name, '') as col, non_unique as nonUnique
      from information_schema.statistics where table_schema = ${schema} order by seq_in_index`,
  );
  for (const parts of groupBy(indexed, ({ tbl, name }) => [tbl, name])) {
    const [{ tbl, name, nonUnique }] = parts;
    const names = parts.map(({ col }) => col);
    tables.get(tbl)?.indexes.push({ name, columns: names, isUnique: !Number(nonUnique) });
    if (name === 'PRIMARY') tables.get(tbl)?.primaryKey.push(...names);
  }

  const rules = await rowsOf<Row<'name' | 'onDelete' | 'onUpdate'>>(
    db,
    sql`select table_name as tbl, constraint_name as name, delete_rule as onDelete, update_rule as onUpdate
      from information_schema.referential_constraints where constraint_schema = ${schema}`,
  );
  const keys = await rowsOf<Row<'name' | 'col' | 'targetSchema' | 'target' | 'targetColumn'>>(
    db,
    sql`select table_name as tbl, constraint_name as name, column_name as col, referenced_table_schema as targetSchema,
        referenced_table_name as target, referenced_column_name as targetColumn
      from information_schema.key_column_usage
      where table_schema = ${schema} and referenced_table_name is not null order by ordinal_position`,
  );
  for (const parts of groupBy(keys, ({ tbl, name }) => [tbl, name])) {
    const [{ tbl, name, targetSchema, target }] = parts;
    const rule = rules.find((each) => each.tbl === tbl && each.name === name);
    tables.get(tbl)?.foreignKeys.push({
      name,
      columns: parts.map(({ col }) => col),
      target: { schema: targetSchema, name: target },
      targetColumns: parts.map(({ targetColumn }) => targetColumn),
      onDelete: actionOf(rule?.onDelete ?? 'restrict'),
      onUpdate: actionOf(rule?.onUpdate ?? 'restrict'),
    });
  }
  return [...tables.values()];
}

/** A column's line in `show create table`. `clauses` is what follows its type and its `not null`. */
const COLUMN_LINE =
  /^ {2}([`"]?)(?<name>.+?)\1 \w+(?:\((?:'(?:[^']|'')*'|[^')])*\))?(?: unsigned| zerofill| CHARACTER SET \w+| COLLATE \w+| NOT NULL| NULL| DEFAULT NULL| AUTO_INCREMENT)*(?<clauses>.*?),?$/gm;

/** MariaDB gives a json column this check by itself. */
const JSON_CHECK = / CHECK \(json_valid\([^()]*\)\)$/;

/** Sets `clauses` on a table's columns. Only `show create table` gives them as SQL on both MySQL and MariaDB. */
export async function readColumnClauses(db: Builder, table: ActualTable): Promise<void> {
  const [row] = await rowsOf<{ 'Create Table'?: string }>(
    db,
    sql`show create table ${sql.id(table.schema as string, table.name)}`,
  );
  for (const { groups } of (row?.['Create Table'] ?? '').matchAll(COLUMN_LINE)) {
    const column = table.columns.find(({ name }) => name === groups?.name);
    if (column) column.clauses ??= groups?.clauses?.replace(JSON_CHECK, '').trim();
  }
}

export async function readMysql(db: Builder, schemas: readonly string[]): Promise<Catalog> {
  const [server] = await rowsOf<{ own: string | null; version: string }>(
    db,
    sql`select database() as own, version() as version`,
  );
  const isMariaDb = /mariadb/i.test(server?.version ?? '');
  const tables: ActualTable[] = [];
  for (const schema of new Set([server?.own, ...schemas])) {
    if (schema) tables.push(...(await readDatabase(db, schema, schema === server?.own, isMariaDb)));
  }
  const all = await rowsOf<{ name: string }>(
    db,
    sql`select schema_name as name from information_schema.schemata`,
  );
  return { tables, schemas: all.map(({ name }) => name) };
}
