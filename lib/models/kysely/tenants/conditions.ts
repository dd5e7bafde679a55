// The SQL that tests whether a row is the caller's.
import { sql, type OperationNode, type RawBuilder } from 'kysely';
import { fieldTestOf } from '../../query/field-sql';
import { Source } from '../../query/source';
import { tenantIs } from '../../query/tenant-conditions';
import type { Table } from '../../table';
import { callersTenant } from '../../tenants';
import type { Key, TenantTable } from './tables';

const OWNER_ALIAS = 'owner of pair';

const hasCallersTenant = (source: Source): RawBuilder<unknown> =>
  fieldTestOf(source, tenantIs(source.table, callersTenant(source.table.definition)));

function leadsToOwnRow(alias: string, { column, target }: Key, isWritten: boolean): RawBuilder<unknown> {
  const owner = new Source(target, OWNER_ALIAS);
  const id = sql.raw(owner.reference('id'));
  const key = sql.id(alias, column);
  const rows = sql`${sql.table(target.layout.name)} as ${sql.id(owner.alias)} where ${hasCallersTenant(owner)}`;
  // MySQL lets a subquery read the table that is being written only through a copy, which `distinct` forces.
  if (isWritten && target.database.dialect === 'mysql')
    return sql`${key} in (select id from (select distinct ${id} as id from ${rows}) as owners)`;
  return sql`exists (select 1 from ${rows} and ${id} = ${key})`;
}

/** The condition for a table that goes by `alias`. `written` has the tables that the statement writes. */
export function ownRowCondition(
  { table, tenantColumn, owningKeys }: TenantTable,
  alias: string,
  written: ReadonlySet<Table>,
): OperationNode {
  if (tenantColumn !== undefined) return hasCallersTenant(new Source(table, alias)).toOperationNode();
  const tests = owningKeys.map((key) => leadsToOwnRow(alias, key, written.has(key.target)));
  return sql.join(tests, sql` and `).toOperationNode();
}
