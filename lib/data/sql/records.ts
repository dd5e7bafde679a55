// Runs a statement and gives its rows as arrays of unconverted values. The driver's own conversions depend on
// its options, on the process's time zone and on parsers that the app registered, so none of them is used.
import type { Dialect } from './dialect';

/** SQL with its parameters, which are text, numbers, booleans or null. PostgreSQL also takes arrays. */
export interface Statement {
  readonly sql: string;
  readonly parameters: readonly unknown[];
  /** Whether it reads a row by integer id alone. Its plan then suits every value, so it may be kept prepared. */
  readonly isKeyLookup?: boolean;
  /** Whether it locks the one row that it reads. If no other statement comes between, a repeat gives the same row. */
  readonly isRepeatable?: boolean;
}

/** One row. Its values are text or null, and on SQLite also numbers, bigints and Buffers. */
export type RawRecord = readonly unknown[];

/** What a statement gave. */
export interface Records {
  readonly records: RawRecord[];
  /** The number of rows that a write matched. */
  readonly changed: number;
  /** On MySQL, the first id that an insertion made. */
  readonly insertId?: number | string;
}

/** Runs a statement on a connection that has been chosen already. */
export type Run = (statement: Statement) => Promise<Records>;

interface PostgresResult {
  rows: RawRecord[];
  rowCount: number | null;
}

interface PostgresClient {
  query(config: object): Promise<PostgresResult>;
}

type MysqlResult = [RawRecord[] | { insertId: number | string; affectedRows: number }];

interface MysqlConnection {
  query(options: object, values: readonly unknown[]): Promise<MysqlResult>;
}

interface SqliteDatabase {
  prepare(sql: string): SqliteStatement;
}

interface SqliteStatement {
  reader: boolean;
  raw(): SqliteStatement;
  safeIntegers(): SqliteStatement;
  all(values: unknown[]): RawRecord[];
  run(values: unknown[]): { changes: number };
}

const unparsed = (text: string): string => text;
/** Has PostgreSQL's driver give every value as text. */
export const AS_TEXT = { getTypeParser: () => unparsed };

/** A MySQL value as text. */
export function mysqlText(column: {
  type: string;
  string(): string | null;
  buffer(): Buffer | null;
}): unknown {
  if (column.type !== 'BIT') return column.string();
  const bits = column.buffer();
  return bits && String(BigInt(`0x0${bits.toString('hex')}`));
}

/** Runs one statement on a provider's connection. `onError` gets its failure, and has to throw. */
export function runStatement(
  dialect: Dialect,
  connection: unknown,
  statement: Statement,
  onError?: (error: unknown) => never,
): Promise<Records> {
  if (dialect === 'postgres')
    return onPostgres(connection as PostgresClient, statement).then(postgresRecordsOf, onError);
  if (dialect === 'mysql')
    return onMysql(connection as MysqlConnection, statement).then(mysqlRecordsOf, onError);
  const running = new Promise<Records>((resolve) =>
    resolve(onSqlite(connection as SqliteDatabase, statement)),
  );
  return onError ? running.catch(onError) : running;
}

function onPostgres(
  client: PostgresClient,
  { sql, parameters, isRepeatable }: Statement,
): Promise<PostgresResult> {
  return client.query({
    text: sql,
    values: parameters,
    rowMode: 'array',
    types: AS_TEXT,
    binary: false,
    // This lets BEGIN travel with a statement that has no parameters.
    queryMode: 'extended',
    isRaw: true,
    isRepeatable,
  });
}

const postgresRecordsOf = ({ rows, rowCount }: PostgresResult): Records => ({
  records: rows,
  changed: rowCount ?? 0,
});

function onMysql(
  connection: MysqlConnection,
  { sql, parameters, isRepeatable }: Statement,
): Promise<MysqlResult> {
  return connection.query(
    { sql, typeCast: mysqlText, rowsAsArray: true, nestTables: false, isRepeatable },
    parameters,
  );
}

function mysqlRecordsOf([result]: MysqlResult): Records {
  return Array.isArray(result)
    ? { records: result, changed: result.length }
    : { records: [], changed: result.affectedRows, insertId: result.insertId };
}

function onSqlite(database: SqliteDatabase, { sql, parameters }: Statement): Records {
  const values = parameters.map((value) => (typeof value === 'boolean' ? Number(value) : value));
  const statement = database.prepare(sql);
  if (!statement.reader) return { records: [], changed: statement.run(values).changes };
  const records = statement.raw().safeIntegers().all(values);
  return { records, changed: records.length };
}
