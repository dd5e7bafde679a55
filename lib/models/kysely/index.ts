// A Model's `query`: a Kysely in which tables and fields have the Models' names and types.
import { RawNode, type CompiledQuery, type Kysely, type QueryResult } from 'kysely';
import { compile, createBuilder, execute, type Dialect, type Readers, type Values } from '../../data/sql';
import { decoderOf, UNREADABLE } from '../columns/decoders';
import { withSqliteFunctions } from '../columns/sqlite-functions';
import type { Definition } from '../definition';
import { isJson, isText } from '../field-spec';
import { sortHintFor } from '../query/sort-hint';
import { Scope, type QueryParts, type Specs } from './scope';
import { Translator } from './translator';

type Join = <T>(work: (connection: unknown) => Promise<T>) => Promise<T>;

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

/** `models` is read at each statement, so it may be filled later. `join` gives a connection. */
export function builderFor(
  dialect: Dialect,
  models: readonly Definition[],
  join: Join,
): Kysely<Record<string, Values>> {
  return createBuilder(dialect, (given) => {
    // Text that was compiled elsewhere has its parameters beside it, where a new compilation would lose them.
    const isCompiled = RawNode.is(given.query) && given.query.parameters.length === 0;
    const compiled = isCompiled
      ? given
      : compile(dialect, new Translator(dialect, models).transformNode(given.query), given.queryId);
    const outputs = new Scope(models, given.query as QueryParts).outputs();
    const query = dialect === 'mysql' ? withRoomToSort(compiled, outputs) : compiled;
    const readers = readersOf(outputs);
    return join((connection) => {
      const run = (): Promise<QueryResult<Values>> => execute(dialect, connection, query, readers);
      return dialect === 'sqlite' ? withSqliteFunctions(connection, run) : run();
    });
  });
}
