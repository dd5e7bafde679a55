// Kysely's own introspection gives neither lengths, nor indexes, nor foreign keys.
import { sql } from 'kysely';
import type { Builder, Dialect } from '../../sql';

export interface ActualColumn {
  readonly name: string;
  /** In PostgreSQL's words, where it is a type that a field has. */
  readonly type: string;
  readonly isNullable: boolean;
  /** Whether the database fills it when an insert leaves it out. */
  readonly isFilled?: boolean;
}

export interface ActualIndex {
  readonly name: string;
  readonly columns: string[];
  readonly isUnique: boolean;
}

/** A table as the database has it. */
export interface ActualTable {
  readonly name: string;
  readonly columns: ActualColumn[];
  readonly indexes: ActualIndex[];
  /** The columns that are foreign keys. */
  readonly references: string[];
}

/** Each gives `tbl` and `col`. Columns add `kind`, `filled` and `flag` (nullable); indexes add `name` and `flag` (unique). */
const QUERIES: Record<Dialect, Record<'columns' | 'indexes' | 'references', string>> = {
  postgres: {
    columns: `select c.relname as tbl, a.attname as col, format_type(a.atttypid, a.atttypmod) as kind, not a.attnotnull as flag,
        a.atthasdef or a.attidentity <> '' as filled
      from pg_class c join pg_attribute a on a.attrelid = c.oid
      where c.relkind in ('r', 'p', 'v', 'm', 'f') and pg_table_is_visible(c.oid) and a.attnum > 0 and not a.attisdropped
        and c.relnamespace <> 'pg_catalog'::regnamespace
      order by a.attnum`,
    indexes: `select c.relname as tbl, a.attname as col, n.relname as name, i.indisunique as flag
      from pg_index i join pg_class c on c.oid = i.indrelid join pg_class n on n.oid = i.indexrelid
        cross join unnest(i.indkey) with ordinality as k(number, place)
        left join pg_attribute a on a.attrelid = c.oid and a.attnum = k.number
      where pg_table_is_visible(c.oid) and i.indpred is null order by k.place`,
    references: `select c.relname as tbl, a.attname as col
      from pg_constraint k join pg_class c on c.oid = k.conrelid
        join pg_attribute a on a.attrelid = c.oid and a.attnum = any (k.conkey)
      where k.contype = 'f' and pg_table_is_visible(c.oid)`,
  },
  mysql: {
    columns: `select table_name as tbl, column_name as col, column_type as kind, is_nullable = 'YES' as flag,
        column_default is not null or extra <> '' as filled
      from information_schema.columns where table_schema = database() order by ordinal_position`,
    indexes: `select table_name as tbl, column_name as col, index_name as name, non_unique = 0 as flag
      from information_schema.statistics where table_schema = database() order by seq_in_index`,
    references: `select table_name as tbl, column_name as col from information_schema.key_column_usage
      where table_schema = database() and referenced_table_name is not null`,
  },
  sqlite: {
    columns: `select t.name as tbl, c.name as col, c.type as kind, not c."notnull" as flag,
        c.dflt_value is not null or c.hidden as filled
      from sqlite_master t, pragma_table_xinfo(t.name) c where t.type in ('table', 'view') order by c.cid`,
    indexes: `select t.name as tbl, c.name as col, i.name as name, i."unique" as flag
      from sqlite_master t, pragma_index_list(t.name) i, pragma_index_info(i.name) c
      where t.type = 'table' and not i.partial order by c.seqno`,
    references: `select t.name as tbl, k."from" as col
      from sqlite_master t, pragma_foreign_key_list(t.name) k where t.type = 'table'`,
  },
};

const SPELLINGS: [RegExp, string][] = [
  [/^character varying/, 'varchar'],
  [/^(?:long|medium)text$/, 'text'],
  [/^int(?:\(\d+\))?$/, 'integer'],
  [/^bigint\(\d+\)$/, 'bigint'],
  [/^tinyint\(1\)$/, 'boolean'],
  [/^double$/, 'double precision'],
  [/^(?:datetime(?:\(3\))?|timestamp(?:\(\d\))? with time zone)$/, 'timestamptz(3)'],
  [/^json(?: text)?$/, 'jsonb'],
];

const spelled = (type: string): string =>
  SPELLINGS.reduce((text, [from, to]) => text.replace(from, to), type.toLowerCase());

/** The tables that the connection sees. */
export async function inspect(db: Builder, dialect: Dialect): Promise<ActualTable[]> {
  type Fact = Record<'tbl' | 'col' | 'kind' | 'name', string> & Record<'flag' | 'filled', unknown>;
  const ask = async (what: keyof (typeof QUERIES)[Dialect]): Promise<Fact[]> =>
    (await sql.raw<Fact>(QUERIES[dialect][what]).execute(db)).rows;

  const tables = new Map<string, ActualTable>();
  for (const { tbl, col, kind, flag, filled } of await ask('columns')) {
    const table = tables.get(tbl) ?? { name: tbl, columns: [], indexes: [], references: [] };
    table.columns.push({
      name: col,
      type: spelled(String(kind)),
      isNullable: Boolean(Number(flag)),
      isFilled: Boolean(Number(filled)),
    });
    tables.set(tbl, table);
  }
  for (const { tbl, col, name, flag } of await ask('indexes')) {
    const indexes = tables.get(tbl)?.indexes;
    const known = indexes?.find((index) => index.name === name);
    // An index on an expression has no column there.
    if (known) known.columns.push(col ?? '');
    else indexes?.push({ name, columns: [col ?? ''], isUnique: Boolean(Number(flag)) });
  }
  for (const { tbl, col } of await ask('references')) tables.get(tbl)?.references.push(col);
  return [...tables.values()];
}
