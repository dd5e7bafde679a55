// A Model's `query`: a Kysely in which tables and fields have the Models' names and types.
import { RawNode, type CompiledQuery, type Kysely, type QueryResult, type RootOperationNode } from 'kysely';
import { compile, createBuilder, execute, type Readers, type Values } from '../../data/sql';
import { ALL_TENANTS, currentReach } from '../../security/tenancy/internal';
import { decoderOf, UNREADABLE } from '../columns/decoders';
import { withSqliteFunctions } from '../columns/sqlite-functions';
import type { Database } from '../database';
import { isJson, isText } from '../field-spec';
import { sortHintFor } from '../query/sort-hint';
import { tablesIn } from '../table';
import { Scope, type QueryParts, type Specs } from './scope';
import { TenantLimiter } from './tenants/limiter';
import { tenantTablesIn, type TenantTable } from './tenants/tables';
import { Translator } from './translator';

/** How to read each result that is known to be a field's value. Drivers agree on text and JSON already. */
function readersOf(outputs: Specs): Readers {
  const readers = new Map<string, (raw: unknown) => unknown>();
  for (const [name, spec] of outputs) {
    if (!spec || isText(spec) || isJson(spec)) continue;
    const decode = decoderOf(spec);
    readers.set(name, (raw) => {
      const value = decode(raw);
      // A union or a coalesce may bring in other values than the field's.
      if (value !== UNREADABLE) return value;
      return typeof raw === 'bigint' ? String(raw) : raw;
    });
  }
  return readers;
}

/** Lets MySQL sort rows that hold large JSON. MariaDB takes the hint for a comment. */
function withRoomToSort(query: CompiledQuery, outputs: Specs): CompiledQuery {
  const jsonColumns = [...outputs.values()].filter((spec) => spec && isJson(spec)).length;
  if (jsonColumns === 0 || !query.sql.includes(' order by ')) return query;
  return { ...query, sql: query.sql.replace(/^select /, `select /*+ ${sortHintFor(jsonColumns)}*/ `) };
}

/** Keeps a statement to the caller's tenant, and checks the keys that it writes. */
async function limitToTenant(
  database: Database,
  connection: unknown,
  statement: RootOperationNode,
  tables: readonly TenantTable[],
): Promise<RootOperationNode> {
  const { dialect, layouts } = database;
  const run = database.runnerOn(connection);
  if (!tables.every(({ table }) => layouts.isKnown(table.definition))) await layouts.load(run);
  const limiter = new TenantLimiter(dialect, tables);
  const limited = limiter.limit(statement);
  await limiter.keys.check(run);
  return limited;
}

/** The SQL to send for a statement. It is made anew at each execution, so it has the tenant of that moment. */
async function prepare(
  database: Database,
  connection: unknown,
  given: CompiledQuery,
): Promise<CompiledQuery> {
  // Text that was compiled elsewhere has its parameters beside it, where a new compilation would lose them.
  if (RawNode.is(given.query) && given.query.parameters.length === 0) return given;
  const { dialect, definitions } = database;
  let statement = new Translator(dialect, definitions).transformNode(given.query);
  const tables = currentReach() === ALL_TENANTS ? [] : tenantTablesIn(statement, tablesIn(database));
  if (tables.length > 0) statement = await limitToTenant(database, connection, statement, tables);
  return compile(dialect, statement, given.queryId);
}

/** The database's Models are read at each statement, so they may be added later. */
function builderFor(database: Database): Kysely<Record<string, Values>> {
  const { dialect, definitions } = database;
  return createBuilder(dialect, (given) => {
    const outputs = new Scope(definitions, given.query as QueryParts).outputs();
    const readers = readersOf(outputs);
    return database.join(async (connection) => {
      const compiled = await prepare(database, connection, given);
      const query = dialect === 'mysql' ? withRoomToSort(compiled, outputs) : compiled;
      const run = (): Promise<QueryResult<Values>> => execute(dialect, connection, query, readers);
      return dialect === 'sqlite' ? withSqliteFunctions(connection, run) : run();
    });
  });
}

const builders = new WeakMap<Database, Kysely<Record<string, Values>>>();

/** The database's one Kysely. Each of its statements joins the current transaction, or has one of its own. */
export function queryOf(database: Database): Kysely<Record<string, Values>> {
  const builder = builders.get(database) ?? builderFor(database);
  builders.set(database, builder);
  return builder;
}
