// Statements that need more than `client.query(config)` offers. They use pg's Submittable interface, as its
// cursors and streams do: pg calls `submit` to have one sent, and a handler for each message of the answer.
import type pg from 'pg';
import type { Callback, QueryConfig } from './postgres-statement';

type Handler = (...args: unknown[]) => void;

/** A `pg.Query`, with the members that its types leave out. */
interface Query {
  text: string | undefined;
  name: string | undefined;
  values: unknown;
  queryMode: string | undefined;
  binary: boolean | undefined;
  callback: Callback;
  submit(connection: pg.Connection): Error | null | undefined;
  handleError: Handler;
  handleCommandComplete: Handler;
  handleEmptyQuery: Handler;
  handleRowDescription: Handler;
  handleDataRow: Handler;
  handleReadyForQuery: Handler;
  handleCopyInResponse: Handler;
  handleCopyData: Handler;
}

export type QueryClass = new (config: unknown, values?: unknown) => Query;

const HANDLERS = [
  'handleError',
  'handleCommandComplete',
  'handleEmptyQuery',
  'handleRowDescription',
  'handleDataRow',
  'handleReadyForQuery',
  'handleCopyInResponse',
  'handleCopyData',
];
const CONNECTION_METHODS = ['parse', 'bind', 'execute', 'flush', 'sync'];

const hasMethods = (object: unknown, names: readonly string[]): boolean =>
  names.every((name) => typeof Reflect.get(Object(object) as object, name) === 'function');

/** The client's class of statements, if it has all that this file uses. That of pg-native doesn't. */
export function queryClassOf(client: pg.ClientBase): QueryClass | undefined {
  const { Query } = client.constructor as { Query?: QueryClass };
  const { connection } = client as Partial<pg.Client>;
  const isKnown =
    hasMethods(Query?.prototype, HANDLERS) &&
    hasMethods(connection, CONNECTION_METHODS) &&
    hasMethods(connection?.stream, ['cork', 'uncork']);
  return isKnown ? Query : undefined;
}

/** A statement whose result is text. By itself, pg lets the client's `binary: true` outrank a statement's `false`. */
export function textQuery(
  Query: QueryClass,
  [config, values]: readonly unknown[],
  callback: Callback,
): object {
  const query = new Query(config, values);
  query.callback = callback;
  // OpenTelemetry's SQL commenter would pass pg a plain copy of a statement that has no name.
  query.name ??= '';
  return Object.defineProperty(query, 'binary', { get: () => false, set() {} });
}

/** The object that pg would make of the arguments of `query`. */
export function plainQuery(
  Query: QueryClass,
  [config, values]: readonly unknown[],
  callback?: Callback,
): object {
  const query = new Query(config, values);
  if (callback) query.callback = callback;
  // As in `textQuery`, this keeps a tracing library from passing on a plain copy.
  query.name ??= '';
  return Object.assign(query, { query_timeout: (config as QueryConfig).query_timeout });
}

/** What is sent ahead of a statement, in the same packet. */
export interface Prelude {
  /** BEGIN, a setting, or both. An empty statement only shows that the connection works. */
  readonly statements: readonly string[];
  /** Called once the server has run them, which is before the server starts on the statement. */
  readonly onAcknowledged: () => void;
}

/**
 * A statement with a prelude. No Sync stands between the two, so if the prelude fails, the server skips the
 * statement. All its members are its own, because some tracing libraries pass pg a copy.
 */
export function queryWithPrelude(
  Query: QueryClass,
  client: pg.ClientBase,
  prelude: Prelude,
  [given, values]: readonly unknown[],
  callback: Callback,
): object {
  const config: QueryConfig = typeof given === 'string' ? { text: given } : (given as QueryConfig);
  // pg gives the client's type parsers only to the object that it is handed, so they are passed on here.
  // Its constructor is slow for each member of a config, so those that can be set afterwards are.
  const query = new Query({ rowMode: config.rowMode, types: config.types ?? client });
  query.text = config.text;
  query.name = config.name;
  query.values = values ?? config.values;
  query.queryMode = config.queryMode;
  let isAcknowledged = false;
  let unanswered = prelude.statements.length;

  function acknowledge(submitted: { name: string | undefined }): void {
    unanswered--;
    if (unanswered > 0) return;
    isAcknowledged = true;
    submitted.name = query.name;
    prelude.onAcknowledged();
  }

  const submittable = {
    text: query.text,
    name: query.name,
    values: query.values,
    binary: config.binary,
    query_timeout: config.query_timeout,
    callback,

    submit(connection: pg.Connection): void {
      // pg and tracing libraries may have changed these members since.
      query.text = this.text;
      query.binary = config.binary ?? this.binary;
      query.callback = this.callback;
      // pg would take the prelude's ParseComplete as proof that the named statement is prepared.
      this.name = undefined;
      connection.stream.cork();
      try {
        for (const text of prelude.statements) {
          connection.parse({ name: '', text, types: [] }, true);
          connection.bind({}, true);
          connection.execute({}, true);
        }
        connection.flush();
        const error = query.submit(connection);
        if (!error) return;
        // The statement was not sent, but pg has to wait for the prelude's answer.
        connection.sync();
        this.callback(error);
      } finally {
        connection.stream.uncork();
      }
    },
    handleCommandComplete(message: unknown, connection: unknown): void {
      if (isAcknowledged) query.handleCommandComplete(message, connection);
      else acknowledge(this);
    },
    handleEmptyQuery(connection: unknown): void {
      if (isAcknowledged) query.handleEmptyQuery(connection);
      else acknowledge(this);
    },
    handleError(error: Error, connection: unknown): void {
      if (isAcknowledged) query.handleError(error, connection);
      else this.callback(error);
    },
    handleRowDescription: (message: unknown) => query.handleRowDescription(message),
    handleDataRow: (message: unknown) => query.handleDataRow(message),
    handleReadyForQuery: (connection: unknown) => query.handleReadyForQuery(connection),
    handleCopyInResponse: (connection: unknown) => query.handleCopyInResponse(connection),
    handleCopyData: (message: unknown, connection: unknown) => query.handleCopyData(message, connection),
  };
  return submittable;
}
