// Asks the database what its columns really are. A table that Ravel didn't make may hold a field in any of
// several types, and each type needs its own SQL to be read and compared exactly. This runs inside the first
// request, so it asks only about the Models' own columns. Migrations read the whole database, in ../catalog.
import type { Dialect, Run } from '../../data/sql';
import type { Definition } from '../definition';
import { quoted } from '../names';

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
  /** On PostgreSQL, the sequence that numbers it. */
  readonly sequence?: string | undefined;
  /** On MySQL, the character set of a text column. */
  readonly characterSet?: string | undefined;
  /** Whether the database takes two texts that differ only in letter case for the same. */
  readonly ignoresCase?: boolean;
  /** Whether it is a text column in which only the very same texts are equal. */
  readonly comparesExactly?: boolean;
  /** Whether it is a `char(n)`, which keeps no spaces at the end of a text. */
  readonly dropsTrailingSpaces?: boolean;
  /** On MySQL, whether it is declared `not null`. */
  readonly isNotNull?: boolean;
  /** On PostgreSQL, for each whole index that has it as its first or second column, the name of the first. */
  readonly indexedUnder?: readonly string[];
}

/** A unique index as the database describes it. */
export interface UniqueIndex {
  /** In lower case. */
  readonly columns: string[];
  /** The SQL condition for the rows that a partial index covers. */
  readonly predicate?: string | undefined;
  /** Whether its check can be put off until the commit. */
  readonly isDeferrable?: boolean;
}

/** A table as the database describes it. */
export interface FoundTable {
  /** By name, in lower case except on PostgreSQL. It is empty if there is no such table. */
  readonly columns: Map<string, FoundColumn>;
  /** By name. */
  readonly uniqueIndexes: Map<string, UniqueIndex>;
  isMariaDb: boolean;
  /** Whether the server has MariaDB's setting `innodb_snapshot_isolation`. */
  hasSnapshotIsolation?: boolean;
}

// A domain has the output function of the type that it is based on, through any number of other domains.
const POSTGRES_COLUMNS = `select wanted.place, a.attname,
  case own.typcategory when 'S' then 'text'
    else replace(regexp_replace(own.typoutput::text, '_?out$', ''), 'cash', 'money') end,
  a.atthasdef or a.attidentity <> '', a.attgenerated <> '' or a.attidentity = 'a',
  coalesce(
    (select substring(pg_get_expr(adbin, adrelid) from '^nextval[(]''(.*)''::regclass[)]$')
      from pg_attrdef where adrelid = a.attrelid and adnum = a.attnum),
    case when a.attidentity <> '' then pg_get_serial_sequence(wanted.name, a.attname) end),
  own.typname = 'citext',
  own.typname in ('text', 'varchar') and (select collisdeterministic from pg_collation where oid = a.attcollation),
  own.typoutput = 'bpcharout'::regproc,
  (select json_agg(head.attname) from pg_index i
    join pg_attribute head on head.attrelid = i.indrelid and head.attnum = i.indkey[0]
    where i.indrelid = a.attrelid and i.indisvalid and i.indpred is null
      and (a.attnum = i.indkey[0] or (a.attnum = i.indkey[1] and i.indnkeyatts > 1)))
from unnest($1::text[]) with ordinality as wanted (name, place)
join pg_attribute a on a.attrelid = to_regclass(wanted.name) and a.attnum > 0 and not a.attisdropped
join pg_type own on own.oid = a.atttypid`;

const POSTGRES_INDEXES = `select wanted.place, (select relname from pg_class where oid = i.indexrelid), a.attname,
  pg_get_expr(i.indpred, i.indrelid), i.indimmediate
from unnest($1::text[]) with ordinality as wanted (name, place)
join pg_index i on i.indrelid = to_regclass(wanted.name) and i.indisunique and i.indisvalid and i.indexprs is null
join pg_attribute a on a.attrelid = i.indrelid and a.attnum = any((i.indkey::int2[])[0:i.indnkeyatts - 1])`;

const SQLITE_INDEXES = `select i.name, c.name, (select sql from sqlite_master where i.partial and name = i.name)
from pragma_index_list(?) as i join pragma_index_info(i.name) as c where i."unique"`;

const SQLITE_COLUMNS = `select c.name, c.type, c.dflt_value, c.pk, c.hidden,
  (select sql from sqlite_master where type = 'table' and name = ? collate nocase)
from pragma_table_xinfo(?) as c`;

function addIndexColumn(
  { uniqueIndexes }: FoundTable,
  name: unknown,
  column: unknown,
  traits: Omit<UniqueIndex, 'columns'> = {},
): void {
  const index = uniqueIndexes.get(String(name)) ?? { columns: [], ...traits };
  index.columns.push(String(column).toLowerCase());
  uniqueIndexes.set(String(name), index);
}

async function onPostgres(run: Run, definitions: readonly Definition[], found: FoundTable[]): Promise<void> {
  const names = definitions.map(({ schema, table }) =>
    (schema === undefined ? [table] : [schema, table]).map((name) => quoted('postgres', name)).join('.'),
  );
  const ask = async (sql: string): Promise<(string | null)[][]> =>
    (await run({ sql, parameters: [names] })).records as (string | null)[][];
  for (const [
    place,
    name,
    type,
    hasDefault,
    isComputed,
    sequence,
    ignoresCase,
    isExact,
    isPadded,
    indexedUnder,
  ] of await ask(POSTGRES_COLUMNS)) {
    found[Number(place) - 1]?.columns.set(String(name), {
      type: String(type),
      hasDefault: hasDefault === 't',
      isComputed: isComputed === 't',
      ignoresCase: ignoresCase === 't',
      comparesExactly: isExact === 't',
      dropsTrailingSpaces: isPadded === 't',
      indexedUnder: JSON.parse(indexedUnder ?? '[]') as string[],
      sequence: sequence?.replaceAll("''", "'"),
    });
  }
  for (const [place, index, column, predicate, isImmediate] of await ask(POSTGRES_INDEXES)) {
    const traits = { predicate: predicate ?? undefined, isDeferrable: isImmediate === 'f' };
    addIndexColumn(found[Number(place) - 1] as FoundTable, index, column, traits);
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
    "column_name, data_type, coalesce(column_default, 'NULL') <> 'NULL', extra, collation_name, is_nullable, version() from information_schema.columns",
  );
  for (const [
    place,
    name = '',
    type = '',
    hasDefault,
    extra = '',
    collation,
    isNullable,
    version = '',
  ] of columns) {
    const table = found[Number(place)] as FoundTable;
    table.isMariaDb = /mariadb/i.test(version);
    table.columns.set(name.toLowerCase(), {
      type: type.toLowerCase(),
      hasDefault: hasDefault === '1' || /auto_increment/i.test(extra),
      isComputed: /(virtual|stored) generated/i.test(extra),
      characterSet: collation?.split('_')[0],
      ignoresCase: collation?.endsWith('_ci') ?? false,
      comparesExactly: type.toLowerCase() === 'varchar' && /_(?:nopad|0900)_bin$/.test(collation ?? ''),
      dropsTrailingSpaces: type.toLowerCase() === 'char',
      isNotNull: isNullable === 'NO',
    });
  }
  const indexes = await ask(
    'index_name, column_name from information_schema.statistics',
    'and non_unique = 0',
  );
  for (const [place, index, column] of indexes)
    addIndexColumn(found[Number(place)] as FoundTable, index, column);
  if (!found.some(({ isMariaDb }) => isMariaDb)) return;
  const { records } = await run({ sql: "show variables like 'innodb_snapshot_isolation'", parameters: [] });
  for (const table of found) table.hasSnapshotIsolation = records.length > 0;
}

async function onSqlite(run: Run, definitions: readonly Definition[], found: FoundTable[]): Promise<void> {
  for (const [place, { table, isManaged }] of definitions.entries()) {
    const { records } = await run({ sql: SQLITE_COLUMNS, parameters: [table, table] });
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
        // A view has no statement here, and may be of any table.
        comparesExactly:
          /^(?:varchar|text)/.test(type) && source !== null && !/collate/i.test(String(source)),
        holdsIsoText: isOurs && (fallback === null || /^'[\d-]+T[\d:.]+Z'$/.test(String(fallback))),
      });
    }
    const indexes = await run({ sql: SQLITE_INDEXES, parameters: [table] });
    for (const [index, column, source] of indexes.records) {
      // The statement may end in a comment, which the line break ends.
      const predicate = /\)\s*where\b(.*)$/is.exec(String(source))?.[1]?.concat('\n');
      addIndexColumn(found[place] as FoundTable, index, column, { predicate });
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
