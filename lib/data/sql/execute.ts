// Runs one statement on a provider's connection, so that the same JavaScript values go in and come out
// whatever the database, the driver's options and the time zones.
import { types } from 'node:util';
import type { CompiledQuery, QueryResult } from 'kysely';
import { isPlainObject, type Values } from './values';
import { parseDate } from '../dates';
import type { Dialect } from './dialect';
import { AS_TEXT, mysqlText } from './records';

type Result = QueryResult<Values>;

/** By a result's name, what reads it in the driver's place. It is given what a `RawRecord` would hold. */
export type Readers = ReadonlyMap<string, (raw: unknown) => unknown>;

interface PostgresClient {
  getTypeParser(type: number): (text: unknown) => unknown;
  query(
    config: object,
  ): Promise<{ rows?: Values[]; rowCount?: number | null; fields?: { name: string; dataTypeID: number }[] }>;
}

interface MysqlConnection {
  query(options: object, values: unknown[]): Promise<[Values[] | { insertId: number; affectedRows: number }]>;
}

interface SqliteDatabase {
  prepare(text: string): {
    reader: boolean;
    columns(): { name: string; type: string | null }[];
    safeIntegers(isOn: boolean): unknown;
    all(values: unknown[]): Values[];
    run(values: unknown[]): { changes: number; lastInsertRowid: number | bigint };
  };
}

const POSTGRES_BIGINT = 20;

const safeNumber = (text: unknown): unknown => (Number.isSafeInteger(Number(text)) ? Number(text) : text);

/** Reads either of the forms that the server's `bytea_output` can choose. */
function parseBytea(text: string): Buffer {
  if (text.startsWith('\\x')) return Buffer.from(text.slice(2), 'hex');
  const unescaped = text.replace(/\\(\\|\d{3})/g, (_, code: string) =>
    code === '\\' ? code : String.fromCharCode(parseInt(code, 8)),
  );
  return Buffer.from(unescaped, 'latin1');
}

/** The types that Ravel's own statements read, by their OID. Any other is left to the app's parser. */
const POSTGRES_PARSERS = new Map<number, (text: unknown) => unknown>([
  [16, (text) => text === 't'],
  [17, (text) => parseBytea(text as string)],
  // "char", name, bigint, text, char and varchar
  ...[18, 19, POSTGRES_BIGINT, 25, 1042, 1043].map((type) => [type, String] as const),
  // smallint, integer, oid, real and float8
  ...[21, 23, 26, 700, 701].map((type) => [type, Number] as const),
]);

const asJson = (value: unknown): unknown =>
  Array.isArray(value) || isPlainObject(value) ? JSON.stringify(value) : value;

function convert(rows: Values[], name: string, read: (value: unknown) => unknown): void {
  for (const row of rows) if (row[name] !== null) row[name] = read(row[name]);
}

async function onPostgres(
  client: PostgresClient,
  { sql, parameters }: CompiledQuery,
  readers: Readers | undefined,
): Promise<Result> {
  const values = parameters.map((value) => (types.isDate(value) ? value.toISOString() : value));
  const result = await client.query({ text: sql, values, types: AS_TEXT, binary: false });
  // Text with several statements gives an array, which has none of these.
  const { rows = [], rowCount, fields = [] } = result;
  // Of two results with one name, a row keeps the last.
  for (const [name, type] of new Map(fields.map((field) => [field.name, field.dataTypeID]))) {
    const read = readers ? readers.get(name) : POSTGRES_PARSERS.get(type);
    convert(rows, name, read ?? client.getTypeParser(type));
    if (type === POSTGRES_BIGINT && !readers?.has(name)) convert(rows, name, safeNumber);
  }
  return { rows, numAffectedRows: BigInt(rowCount ?? 0) };
}

function castForMysql(
  column: { name: string; type: string; length: number; string(): string | null; buffer(): Buffer | null },
  next: () => unknown,
  readers: Readers | undefined,
): unknown {
  const read = readers ? readers.get(column.name) : column.type === 'LONGLONG' && safeNumber;
  if (read) {
    const raw = mysqlText(column);
    return raw === null ? null : read(raw);
  }
  const isFlag = column.type === 'TINY' && column.length === 1;
  if (!isFlag && column.type !== 'DATETIME') return next();
  const text = column.string();
  if (text === null) return null;
  return isFlag ? text !== '0' : (parseDate(text) ?? null);
}

async function onMysql(
  connection: MysqlConnection,
  { sql, parameters }: CompiledQuery,
  readers: Readers | undefined,
): Promise<Result> {
  const values = parameters.map((value) =>
    types.isDate(value) ? value.toISOString().slice(0, -1).replace('T', ' ') : asJson(value),
  );
  const typeCast = (column: Parameters<typeof castForMysql>[0], next: () => unknown): unknown =>
    castForMysql(column, next, readers);
  const [result] = await connection.query({ sql, typeCast, rowsAsArray: false, nestTables: false }, values);
  if (Array.isArray(result)) return { rows: result };
  const insertId = result.insertId ? BigInt(result.insertId) : undefined;
  return { rows: [], insertId, numAffectedRows: BigInt(result.affectedRows) };
}

const SQLITE_READERS = new Map<string | undefined, (value: unknown) => unknown>([
  ['boolean', Boolean],
  ['datetime', (text) => parseDate(String(text)) ?? text],
  ['json text', (text) => JSON.parse(String(text)) as unknown],
]);

function onSqlite(
  database: SqliteDatabase,
  { sql, parameters }: CompiledQuery,
  readers: Readers | undefined,
): Result {
  const values = parameters.map((value) => {
    if (types.isDate(value)) return value.toISOString();
    return typeof value === 'boolean' ? Number(value) : asJson(value);
  });
  const statement = database.prepare(sql);
  if (!statement.reader) {
    const { changes, lastInsertRowid } = statement.run(values);
    return { rows: [], insertId: BigInt(lastInsertRowid), numAffectedRows: BigInt(changes) };
  }
  if (!readers) statement.safeIntegers(false);
  else if (readers.size > 0) statement.safeIntegers(true);
  const rows = statement.all(values);
  for (const [name, type] of new Map(statement.columns().map((column) => [column.name, column.type]))) {
    if (readers?.size && !readers.has(name))
      convert(rows, name, (value) => (typeof value === 'bigint' ? Number(value) : value));
    const read = readers?.get(name) ?? SQLITE_READERS.get(type?.toLowerCase());
    if (read) convert(rows, name, read);
  }
  return { rows };
}

/**
 * With `readers`, the statement is the app's, and a result that has no reader follows the driver's options.
 * Without, it is one of Ravel's own, whose numbers, flags, text and bytes don't depend on those options.
 */
export async function execute(
  dialect: Dialect,
  connection: unknown,
  query: CompiledQuery,
  readers?: Readers,
): Promise<Result> {
  if (dialect === 'postgres') return onPostgres(connection as PostgresClient, query, readers);
  if (dialect === 'mysql') return onMysql(connection as MysqlConnection, query, readers);
  return onSqlite(connection as SqliteDatabase, query, readers);
}
