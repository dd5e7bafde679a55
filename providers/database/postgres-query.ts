// Statements that need more than `client.query(config)` offers. They use pg's Submittable interface, as its
// cursors and streams do: pg calls `submit` to have one sent, and a handler for each message of the answer.
import type pg from 'pg';
import type { PreparedStatement } from './postgres-prepared';
import { RecordsQuery, wantsRecords } from './postgres-records';
import type { Callback, QueryConfig } from './postgres-statement';

type Handler = (...args: unknown[]) => void;

/** A `pg.Query`, with the members that its types leave out. */
interface Query {
  text: string | undefined;
  name: string | undefined;
  values: unknown;
  queryMode?: string | undefined;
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
const CONNECTION_METHODS = ['parse', 'bind', 'execute', 'close', 'flush', 'sync'];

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
  /** BEGIN, savepoints and a setting. An empty statement only shows that the connection works. */
  readonly statements: readonly string[];
  /** If it is given, the server answers the prelude before it starts on the statement, and this is called then. */
  readonly onAcknowledged?: () => void;
}

export const NO_PRELUDE: Prelude = { statements: [] };

/** What pg is handed. All its members are its own, because some tracing libraries pass pg a copy. */
interface Packet extends Query {
  readonly query_timeout: number | undefined;
  readonly prelude: Prelude;
  readonly query: Query;
  /** The number of the prelude's statements that the server has yet to answer. */
  unanswered: number;
}

function submit(this: Packet, connection: pg.Connection): undefined {
  const { prelude, query } = this;
  // pg and tracing libraries may have changed these members since.
  query.text = this.text;
  query.binary ??= this.binary;
  query.callback = this.callback;
  // pg would take the prelude's ParseComplete as proof that the named statement is prepared.
  if (this.unanswered > 0) this.name = undefined;
  connection.stream.cork();
  try {
    for (const text of prelude.statements) {
      connection.parse({ name: '', text, types: [] }, true);
      connection.bind({}, true);
      connection.execute({}, true);
    }
    if (prelude.onAcknowledged) connection.flush();
    const error = query.submit(connection);
    if (!error) return;
    // The statement was not sent, but pg has to wait for the prelude's answer.
    connection.sync();
    this.callback(error);
  } finally {
    connection.stream.uncork();
  }
}

function noteAnswer(packet: Packet): void {
  packet.unanswered--;
  if (packet.unanswered > 0) return;
  packet.name = packet.query.name;
  packet.prelude.onAcknowledged?.();
}

function handleCommandComplete(this: Packet, message: unknown, connection: unknown): void {
  if (this.unanswered > 0) noteAnswer(this);
  else this.query.handleCommandComplete(message, connection);
}

function handleEmptyQuery(this: Packet, connection: unknown): void {
  if (this.unanswered > 0) noteAnswer(this);
  else this.query.handleEmptyQuery(connection);
}

function handleError(this: Packet, error: unknown, connection: unknown): void {
  if (this.unanswered > 0) this.callback(error as Error);
  else this.query.handleError(error, connection);
}

function handleRowDescription(this: Packet, message: unknown): void {
  this.query.handleRowDescription(message);
}

function handleDataRow(this: Packet, message: unknown): void {
  this.query.handleDataRow(message);
}

function handleReadyForQuery(this: Packet, connection: unknown): void {
  this.query.handleReadyForQuery(connection);
}

function handleCopyInResponse(this: Packet, connection: unknown): void {
  this.query.handleCopyInResponse(connection);
}

function handleCopyData(this: Packet, message: unknown, connection: unknown): void {
  this.query.handleCopyData(message, connection);
}

function queryOf(Query: QueryClass, client: pg.ClientBase, config: QueryConfig, values: unknown): Query {
  // pg gives the client's type parsers only to the object that it is handed, so they are passed on here.
  // Its constructor is slow for each member of a config, so those that can be set afterwards are.
  const query = new Query({ rowMode: config.rowMode, types: config.types ?? client });
  query.text = config.text;
  query.name = config.name;
  query.values = values ?? config.values;
  query.queryMode = config.queryMode;
  query.binary = config.binary;
  return query;
}

/** A statement with a prelude. No Sync stands between the two, so if the prelude fails, the server skips the statement. */
export function queryWithPrelude(
  Query: QueryClass,
  client: pg.ClientBase,
  prelude: Prelude,
  args: readonly unknown[],
  callback: Callback,
  prepared?: PreparedStatement,
): object {
  const given = args[0];
  const config: QueryConfig = typeof given === 'string' ? { text: given } : (given as QueryConfig);
  const query = wantsRecords(config)
    ? new RecordsQuery(config, prepared, callback)
    : queryOf(Query, client, config, args[1]);
  const packet: Packet = {
    text: query.text,
    name: query.name,
    values: query.values,
    binary: config.binary,
    query_timeout: config.query_timeout,
    callback,
    prelude,
    query,
    unanswered: prelude.statements.length,
    submit,
    handleCommandComplete,
    handleEmptyQuery,
    handleError,
    handleRowDescription,
    handleDataRow,
    handleReadyForQuery,
    handleCopyInResponse,
    handleCopyData,
  };
  return packet;
}
