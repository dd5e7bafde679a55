// Runs one statement on a provider's connection, so that the same JavaScript values go in and come out
// whatever the database, the driver's options and the time zones.
import { types } from 'node:util';
import type { CompiledQuery, QueryResult } from 'kysely';
import { isPlainObject, type Values } from './values';
import { parseDate } from './dates';
import type { Dialect } from './dialect';

type Result = QueryResult<Values>;

interface PostgresClient {
  query(
    text: string,
    values: unknown[],
  ): Promise<{ rows?: Values[]; rowCount?: number | null; fields?: { name: string; dataTypeID: number }[] }>;
}

interface MysqlConnection {
  query(options: object, values: unknown[]): Promise<[Values[] | { insertId: number; affectedRows: number }]>;
}

interface SqliteDatabase {
  prepare(text: string): {
    reader: boolean;
    columns(): { name: string; type: string | null }[];
    all(values: unknown[]): Values[];
    run(values: unknown[]): { changes: number; lastInsertRowid: number | bigint };
  };
}

const POSTGRES_BIGINT = 20;

const asJson = (value: unknown): unknown =>
  Array.isArray(value) || isPlainObject(value) ? JSON.stringify(value) : value;

function convert(rows: Values[], name: string, read: (value: unknown) => unknown): void {
  for (const row of rows) if (row[name] !== null) row[name] = read(row[name]);
}

async function onPostgres(client: PostgresClient, { sql, parameters }: CompiledQuery): Promise<Result> {
  const values = parameters.map((value) => (types.isDate(value) ? value.toISOString() : value));
  const { rows = [], rowCount, fields = [] } = await client.query(sql, values);
  for (const { name, dataTypeID } of fields) {
    if (dataTypeID === POSTGRES_BIGINT)
      convert(rows, name, (text) => (Number.isSafeInteger(Number(text)) ? Number(text) : text));
  }
  return { rows, numAffectedRows: BigInt(rowCount ?? 0) };
}

function castForMysql(
  column: { type: string; length: number; string(): string | null },
  next: () => unknown,
): unknown {
  const isFlag = column.type === 'TINY' && column.length === 1;
  if (!isFlag && column.type !== 'DATETIME') return next();
  const text = column.string();
  if (text === null) return null;
  return isFlag ? text !== '0' : (parseDate(text) ?? null);
}

async function onMysql(connection: MysqlConnection, { sql, parameters }: CompiledQuery): Promise<Result> {
  const values = parameters.map((value) =>
    types.isDate(value) ? value.toISOString().slice(0, -1).replace('T', ' ') : asJson(value),
  );
  const [result] = await connection.query({ sql, typeCast: castForMysql, rowsAsArray: false }, values);
  if (Array.isArray(result)) return { rows: result };
  const insertId = result.insertId ? BigInt(result.insertId) : undefined;
  return { rows: [], insertId, numAffectedRows: BigInt(result.affectedRows) };
}

const SQLITE_READERS = new Map<string | undefined, (value: unknown) => unknown>([
  ['boolean', Boolean],
  ['datetime', (text) => parseDate(String(text)) ?? text],
  ['json text', (text) => JSON.parse(String(text)) as unknown],
]);

function onSqlite(database: SqliteDatabase, { sql, parameters }: CompiledQuery): Result {
  const values = parameters.map((value) =>
    types.isDate(value) ? value.toISOString() : typeof value === 'boolean' ? Number(value) : asJson(value),
  );
  const statement = database.prepare(sql);
  if (!statement.reader) {
    const { changes, lastInsertRowid } = statement.run(values);
    return { rows: [], insertId: BigInt(lastInsertRowid), numAffectedRows: BigInt(changes) };
  }
  const rows = statement.all(values);
  for (const { name, type } of statement.columns()) {
    const read = SQLITE_READERS.get(type?.toLowerCase());
    if (read) convert(rows, name, read);
  }
  return { rows };
}

export async function execute(dialect: Dialect, connection: unknown, query: CompiledQuery): Promise<Result> {
  if (dialect === 'postgres') return onPostgres(connection as PostgresClient, query);
  if (dialect === 'mysql') return onMysql(connection as MysqlConnection, query);
  return onSqlite(connection as SqliteDatabase, query);
}
