import type pg from 'pg';
import type { SettingValue } from './postgres-setting';
import { ignore } from './promises';

export type Callback = (error: Error | null, result?: pg.QueryResult) => void;

/** The object that pg takes as a statement, with the members that its types leave out. */
export interface QueryConfig extends Partial<pg.QueryConfig> {
  readonly rows?: number;
  readonly rowMode?: 'array';
  readonly binary?: boolean;
  readonly queryMode?: 'extended';
  readonly query_timeout?: number;
  /** Ravel's own mark. The caller reads only `rowCount`, and `rows` as arrays of text. */
  readonly isRaw?: boolean;
  /** Ravel's own mark. The statement locks the one row that it reads, so a repeat would give the same. */
  readonly isRepeatable?: boolean;
}

/** One call of `query`, in whichever of pg's styles it was made. */
export interface Statement {
  /** The arguments, less the callback. */
  readonly args: readonly unknown[];
  /** Absent for a cursor or a stream, which reports by itself. */
  readonly callback: Callback | undefined;
  /** Whether it is the provider's own, such as a savepoint or a rollback. */
  readonly isOwn: boolean;
  /** What to set first. The value is that of the moment at which the app made the statement. */
  readonly setting?: SettingValue | undefined;
  /** The savepoints to set and release before it. */
  savepoints?: readonly string[] | undefined;
}

/** Whether the first argument of `query` is a cursor or a stream, or has its callback inside it. */
export function reportsByItself(query: unknown): boolean {
  if (typeof query === 'string') return false;
  const { submit, callback } = Object(query) as { submit?: unknown; callback?: unknown };
  return !!(submit ?? callback);
}

/** Whether pg will send the statement in the extended protocol, and finish it in one round trip. */
export function isExtended({ args: [query, givenValues], callback }: Statement): boolean {
  const config = typeof query === 'string' ? {} : (query as QueryConfig);
  if (!callback || config.rows) return false;
  const values = givenValues ?? config.values;
  return config.queryMode === 'extended' || (Array.isArray(values) && values.length > 0);
}

interface Cursor {
  submit(connection: pg.Connection): unknown;
  close(callback?: () => void): unknown;
}

/**
 * A cursor of pg-cursor ignores a `close()` that comes before it has been sent. It would then open, and hold up
 * the connection for good. So such a call is repeated once it has been sent. A query stream holds a cursor.
 */
export function repeatEarlyClose(query: object): void {
  const cursor = ('cursor' in query ? query.cursor : query) as Partial<Cursor> | undefined;
  if (typeof cursor?.submit !== 'function' || typeof cursor.close !== 'function') return;
  const submit = cursor.submit.bind(cursor);
  const close = cursor.close.bind(cursor);
  let wasClosed = false;
  cursor.close = (...args) => {
    wasClosed = true;
    return close(...args);
  };
  cursor.submit = (connection) => {
    const error = submit(connection);
    if (wasClosed) close(ignore);
    return error;
  };
}

/** Whether the server answered with an error and carried on, which proves that the statement had no effect. */
export function isRefusal(error: Error): boolean {
  const { code, severity } = error as pg.DatabaseError;
  return !!severity && !!code && !/^(08|57P|58|XX)/.test(code);
}
