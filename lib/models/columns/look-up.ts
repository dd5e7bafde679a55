// Asks the database what its columns really are. A table that Ravel didn't make may hold a field in any of
// several types, and each type needs its own SQL to be read and compared exactly. This runs inside the first
// request, so it asks only about the Models' own columns. Migrations read the whole database, in ../catalog.
import type { Dialect, Run } from '../../data/sql';
import type { Definition } from '../definition';
import { quoted, tableNameOf } from '../query/sql-writer';

/** A column as the database describes it. */
export interface FoundColumn {
  /** The name of its type in lower case, or for a domain that of the base type. */
  readonly type: string;
  /** Whether the database gives it a value when an insertion leaves it out. */
  readonly hasDefault: boolean;
  /** Whether the database computes it, and refuses any other value. */
  readonly isComputed: boolean;
  /** On SQLite, whether Ravel made it as a date column, so that all its values are ISO text. */
  readonly holdsIsoText?: boolean;
}

/** A table as the database describes it. */
export interface FoundTable {
  /** By name, in lower case except on PostgreSQL. It is empty if there is no such table. */
  readonly columns: Map<string, FoundColumn>;
  /** On MySQL, whose errors name only the index, the columns of each unique index in lower case. */
  readonly uniqueIndexes: Map<string, string[]>;
  isMariaDb: boolean;
}

// A domain has the output function of the type that it is based on, through any number of other domains.
const POSTGRES = `select wanted.place, a.attname,
  case own.typcategory when 'S' then 'text'
    else replace(regexp_replace(own.typoutput::text, '_?out$', ''), 'cash', 'money') end,
  a.atthasdef or a.attidentity <> '', a.attgenerated <> '' or a.attidentity = 'a'
from unnest($1::text[]) with ordinality as wanted (name, place)
join pg_attribute a on a.attrelid = to_regclass(wanted.name) and a.attnum > 0 and not a.attisdropped
join pg_type own on own.oid = a.atttypid`;

const SQLITE = `select c.name, c.type, c.dflt_value, c.pk, c.hidden,
  (select sql from sqlite_master where type = 'table' and name = ? collate nocase)
from pragma_table_xinfo(?) as c`;

async function onPostgres(run: Run, definitions: readonly Definition[], found: FoundTable[]): Promise<void> {
  const names = definitions.map((definition) => tableNameOf('postgres', definition));
  const { records } = await run({ sql: POSTGRES, parameters: [names] });
  for (const [place, name, type, hasDefault, isComputed] of records as string[][]) {
    const column = { type: String(type), hasDefault: hasDefault === 't', isComputed: isComputed === 't' };
    found[Number(place) - 1]?.columns.set(String(name), column);
  }
}

async function onMysql(run: Run, definitions: readonly Definition[], found: FoundTable[]): Promise<void> {
  // With one schema and one table in each condition, the server opens only the tables that are asked for.
  const ask = async (select: string, test = ''): Promise<string[][]> => {
    const parts = definitions.map(
      ({ schema }, place) =>
        `select ${place}, ${select} where table_schema = ${schema ? '?' : 'database()'} and table_name = ? ${test}`,
    );
    const parameters = definitions.flatMap(({ schema, table }) => (schema ? [schema, table] : [table]));
    return (await run({ sql: parts.join(' union all '), parameters })).records as string[][];
  };
  const columns = await ask(
    "column_name, data_type, coalesce(column_default, 'NULL') <> 'NULL', extra, version() from information_schema.columns",
  );
  for (const [place, name = '', type = '', hasDefault, extra = '', version = ''] of columns) {
    const table = found[Number(place)] as FoundTable;
    table.isMariaDb = /mariadb/i.test(version);
    table.columns.set(name.toLowerCase(), {
      type: type.toLowerCase(),
      hasDefault: hasDefault === '1' || /auto_increment/i.test(extra),
      isComputed: /(virtual|stored) generated/i.test(extra),
    });
  }
  const indexes = await ask(
    'index_name, column_name from information_schema.statistics',
    'and non_unique = 0',
  );
  for (const [place, index = '', column] of indexes) {
    const { uniqueIndexes } = found[Number(place)] as FoundTable;
    uniqueIndexes.set(index, [...(uniqueIndexes.get(index) ?? []), String(column).toLowerCase()]);
  }
}

async function onSqlite(run: Run, definitions: readonly Definition[], found: FoundTable[]): Promise<void> {
  for (const [place, { table, isManaged }] of definitions.entries()) {
    const { records } = await run({ sql: SQLITE, parameters: [table, table] });
    for (const [name, declared, fallback, key, hidden, source] of records as (string | null)[][]) {
      const type = String(declared).toLowerCase();
      // SQLite keeps a table's statement as it was written, and Ravel writes quoted names and lower-case words.
      const isOurs =
        isManaged &&
        String(source).includes(' primary key') &&
        String(source).includes(`${quoted('sqlite', String(name))} datetime`);
      found[place]?.columns.set(String(name).toLowerCase(), {
        type,
        hasDefault: fallback !== null || (Number(key) > 0 && type === 'integer'),
        isComputed: Number(hidden) > 1,
        holdsIsoText: isOurs && (fallback === null || /^'[\d-]+T[\d:.]+Z'$/.test(String(fallback))),
      });
    }
  }
}

/** Describes the tables of some Models, in the same order. */
export async function lookUpTables(
  run: Run,
  dialect: Dialect,
  definitions: readonly Definition[],
): Promise<FoundTable[]> {
  const found = definitions.map((): FoundTable => ({
    columns: new Map(),
    uniqueIndexes: new Map(),
    isMariaDb: false,
  }));
  await { postgres: onPostgres, mysql: onMysql, sqlite: onSqlite }[dialect](run, definitions, found);
  return found;
}
