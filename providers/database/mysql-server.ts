import type { Duplex } from 'node:stream';
import type mysql from 'mysql2/promise';
import { SIDE_CONNECTION_TIMEOUT } from './server-pool';
import { ignore } from './promises';

const UNKNOWN_VARIABLE = 1193;

export const errnoOf = (error: unknown): unknown => (error as { errno?: unknown } | undefined)?.errno;

/** What a server says of itself. */
export interface ServerFacts {
  readonly isReadOnly: boolean;
  /** Tells the server from others behind the same address. */
  readonly identity: string | undefined;
}

export async function describeServer(connection: mysql.Connection): Promise<ServerFacts> {
  const sql = 'SELECT @@read_only, @@innodb_read_only, @@hostname, @@port, @@server_id';
  try {
    const [rows] = await connection.query({ sql, rowsAsArray: true, nestTables: false });
    const values = (rows as unknown[][])[0]?.map(String) ?? [];
    const isReadOnly = values.slice(0, 2).some((value) => !/^(0|off|false)$/i.test(value));
    return { isReadOnly, identity: values.slice(2).join(' ') };
  } catch (error) {
    // Other databases speak this protocol, and may lack a variable.
    if (errnoOf(error) === UNKNOWN_VARIABLE) return { isReadOnly: false, identity: undefined };
    throw error;
  }
}

/** The driver's callback-style connection, which the promise-style one wraps. */
export const coreOf = (connection: mysql.Connection): { stream: Duplex } =>
  (connection as unknown as { connection: { stream: Duplex } }).connection;

/** Closes a connection now. `destroy()` only half closes the socket, which leaves a running statement waiting. */
export function closeAtOnce(connection: mysql.Connection, error: Error): void {
  connection.destroy();
  coreOf(connection).stream.destroy(error);
}

/** Runs brief work on a connection outside the pool. */
export async function withSideConnection<T>(
  driver: typeof mysql,
  config: mysql.PoolOptions,
  work: (connection: mysql.Connection) => Promise<T>,
): Promise<T> {
  const connection = await driver.createConnection({ ...config, connectTimeout: SIDE_CONNECTION_TIMEOUT });
  connection.on('error', ignore);
  const giveUp = (): void => closeAtOnce(connection, new Error('The database did not answer.'));
  const timer = setTimeout(giveUp, SIDE_CONNECTION_TIMEOUT).unref();
  coreOf(connection).stream.once('close', () => clearTimeout(timer));
  try {
    return await work(connection);
  } finally {
    connection.end().catch(ignore);
  }
}
