import {
  Kysely,
  MysqlAdapter,
  MysqlIntrospector,
  PostgresAdapter,
  PostgresIntrospector,
  SqliteAdapter,
  SqliteIntrospector,
  type CompiledQuery,
  type DatabaseConnection,
  type Driver,
  type QueryId,
  type QueryResult,
  type RootOperationNode,
} from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import { MysqlCompiler, PostgresCompiler, SqliteCompiler } from './compilers';
import type { Builder, Dialect } from './dialect';
import { execute } from './execute';

const PARTS = {
  postgres: [PostgresAdapter, PostgresCompiler, PostgresIntrospector],
  mysql: [MysqlAdapter, MysqlCompiler, MysqlIntrospector],
  sqlite: [SqliteAdapter, SqliteCompiler, SqliteIntrospector],
} as const;

const nothing = (): Promise<void> => Promise.resolve();

function refuse(what: string, advice: string): () => never {
  return () => {
    throw new UsageError('RAVEL_QUERY_UNSUPPORTED', `Kysely's ${what} is not available here. ${advice}.`);
  };
}

const noTransaction = refuse(
  'transaction()',
  'Its statements join the current transaction: use @transaction or db.scoped()',
);
const noStream = refuse('stream()', 'Read a page at a time');

/** The SQL and the parameters of a statement. */
export const compile = (dialect: Dialect, node: RootOperationNode, id: QueryId): CompiledQuery =>
  new PARTS[dialect][1]().compileQuery(node, id);

/** A Kysely that has no connections of its own, and hands each statement to `run`. */
export function createBuilder(
  dialect: Dialect,
  run: (query: CompiledQuery) => Promise<QueryResult<unknown>>,
): Builder {
  const [Adapter, Compiler, Introspector] = PARTS[dialect];
  const connection = { executeQuery: run, streamQuery: noStream } as DatabaseConnection;
  const driver: Driver = {
    init: nothing,
    destroy: nothing,
    acquireConnection: () => Promise.resolve(connection),
    releaseConnection: nothing,
    beginTransaction: noTransaction,
    commitTransaction: noTransaction,
    rollbackTransaction: noTransaction,
  };
  return new Kysely({
    dialect: {
      // Kysely's own lock leaves out SQLite, and the making of its own tables. See schema-lock.ts.
      createAdapter: () =>
        Object.assign(new Adapter(), { acquireMigrationLock: nothing, releaseMigrationLock: nothing }),
      createDriver: () => driver,
      createQueryCompiler: () => new Compiler(),
      createIntrospector: (db) => new Introspector(db),
    },
  });
}

/** A Kysely whose statements all run on one connection of a provider. */
export const builderOn = (dialect: Dialect, connection: unknown): Builder =>
  createBuilder(dialect, (query) => execute(dialect, connection, query));
