// Reads which tables a database has. Kysely's own introspection gives no lengths, indexes or foreign keys.
import type { Builder, Dialect } from '../../data/sql';
import { readMysql } from './mysql';
import { readPostgres } from './postgres';
import { readSqlite } from './sqlite';
import type { Catalog } from './types';

export { readColumnClauses } from './mysql';
export {
  isUniqueIn,
  titleOf,
  uniqueKeysOf,
  type ActualColumn,
  type ActualForeignKey,
  type ActualIndex,
  type ActualTable,
  type Catalog,
  type RowSecurityState,
  type TableName,
} from './types';

/**
 * The tables that the connection sees without a schema, and those of the given schemas. `'all'` adds every
 * schema of a PostgreSQL database, but no other database of a MySQL server.
 */
export function readCatalog(
  db: Builder,
  dialect: Dialect,
  schemas: readonly string[] | 'all' = [],
): Promise<Catalog> {
  if (dialect === 'postgres') return readPostgres(db, schemas);
  return dialect === 'mysql' ? readMysql(db, schemas === 'all' ? [] : schemas) : readSqlite(db);
}
