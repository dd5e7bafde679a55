import type pg from 'pg';

export type Callback = (error: Error | null, result?: pg.QueryResult) => void;

/** One call of `query`, in whichever of pg's styles it was made. */
export interface Statement {
  /** The arguments, less the callback. */
  readonly args: readonly unknown[];
  /** Absent for a cursor or a stream, which reports by itself. */
  readonly callback: Callback | undefined;
  /** Whether it is the provider's own, such as a savepoint or a rollback. */
  readonly isOwn: boolean;
}

/** Whether the first argument of `query` is a cursor or a stream, or has its callback inside it. */
export function reportsByItself(query: unknown): boolean {
  if (typeof query === 'string') return false;
  const { submit, callback } = Object(query) as { submit?: unknown; callback?: unknown };
  return !!(submit ?? callback);
}

/** Whether pg will send the statement in the extended protocol, and finish it in one round trip. */
export function isExtended({ args: [query, given], callback }: Statement): boolean {
  const config = (typeof query === 'string' ? undefined : query) as Record<string, unknown> | undefined;
  const values = given ?? config?.values;
  return !!callback && !config?.rows && Array.isArray(values) && values.length > 0;
}

/** Hands a statement to pg. */
export function send(client: pg.ClientBase, args: readonly unknown[], callback?: Callback): unknown {
  const driver = client as unknown as { query(...all: unknown[]): Promise<pg.QueryResult> };
  if (!callback) return driver.query(...args);
  // With a callback, pg makes two promises fewer. But it may store the callback in a config, which the app may reuse.
  if (typeof args[0] === 'string') return driver.query(args[0], args[1], callback);
  return driver.query(...args).then((result) => callback(null, result), callback);
}

/** Whether the server answered with an error and carried on, which proves that the statement had no effect. */
export function isRefusal(error: Error): boolean {
  const { code, severity } = error as pg.DatabaseError;
  return !!severity && !!code && !/^(08|57P|58|XX)/.test(code);
}
