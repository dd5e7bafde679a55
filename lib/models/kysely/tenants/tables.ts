// Finds the tables in a statement that hold tenants' rows, or keys to them.
import { IdentifierNode, type OperationNode, type TableNode } from 'kysely';
import { UsageError } from '../../../../decorators/usage-error';
import type { Dialect } from '../../../data/sql';
import type { ColumnSpec } from '../../field-spec';
import type { Table } from '../../table';

/** A column that is a key to the rows of a Model with `tenant`. */
export interface Key {
  readonly field: string;
  readonly column: string;
  readonly target: Table;
}

/** A table that has to do with tenants. */
export interface TenantTable {
  readonly table: Table;
  /** Whether its rows belong to tenants. If not, only the keys that are written to it are checked. */
  readonly isLimited: boolean;
  readonly tenantColumn: string | undefined;
  readonly keys: readonly Key[];
  /** In a join table, the keys through which a row belongs to a tenant. */
  readonly owningKeys: readonly Key[];
}

/** A table or a subquery under the name that a statement gives it. */
export interface NamedSource {
  readonly alias: string | undefined;
  readonly tenantTable?: TenantTable | undefined;
}

/** Whether a database may take two quoted names for the same. MySQL's settings decide that for tables. */
export const isSameName = (dialect: Dialect, a: string, b: string): boolean =>
  a === b || (dialect !== 'postgres' && a.toLowerCase() === b.toLowerCase());

export const columnNamed = ({ definition }: Table, field: string): string =>
  (definition.columns.get(field) as ColumnSpec).column;

/** Refuses a statement that can't be made safe. A caller with no tenant is told of that instead. */
export function refuse({ table, keys, isLimited }: TenantTable, what: string, advice: string): never {
  table.requireTenant();
  if (!isLimited) for (const { target } of keys) target.requireTenant();
  throw new UsageError(
    'RAVEL_QUERY_UNSAFE',
    `A Model's query can't keep '${table.name}' to one tenant in ${what}. ${advice}.`,
  );
}

const concernsTenants = ({ definition, tenantLinks, tenantReferences }: Table): boolean =>
  definition.tenant !== undefined || tenantLinks.length > 0 || tenantReferences.size > 0;

/** A join table with no Model has one Table for each relation that goes through it. */
function describe(table: Table, all: readonly Table[]): TenantTable {
  const keyOf = (holder: Table, field: string, target: Table): [string, Key] => {
    const column = columnNamed(holder, field);
    return [column, { field, column, target }];
  };
  const owning = all
    .filter(({ name }) => name === table.name)
    .flatMap((holder) => holder.tenantLinks.map(({ ownKey, target }) => keyOf(holder, ownKey, target)));
  const others = Array.from(table.tenantReferences, ([field, target]) => keyOf(table, field, target));
  const { tenant } = table.definition;
  return {
    table,
    isLimited: tenant !== undefined || owning.length > 0,
    tenantColumn: tenant === undefined ? undefined : columnNamed(table, tenant),
    keys: [...new Map([...owning, ...others]).values()],
    owningKeys: [...new Map(owning).values()],
  };
}

/** Collects every identifier below a node, in lower case. */
function addNames(part: unknown, names: Set<string>): void {
  if (typeof part !== 'object' || part === null) return;
  const node = part as OperationNode;
  if (node.kind === 'ValueNode' || node.kind === 'PrimitiveValueListNode') return;
  if (IdentifierNode.is(node)) names.add(node.name.toLowerCase());
  else for (const child of Object.values(part)) addNames(child, names);
}

/** The tables that a statement may touch, going by the names in it. */
export function tenantTablesIn(statement: OperationNode, tables: readonly Table[]): TenantTable[] {
  const candidates = tables.filter(concernsTenants);
  if (candidates.length === 0) return [];
  const names = new Set<string>();
  addNames(statement, names);
  return candidates
    .filter(({ name }) => statement.kind === 'DropSchemaNode' || names.has(name.toLowerCase()))
    .map((table) => describe(table, candidates));
}

/** The table that a name means. Which schema a Model without `schema` is in isn't known, so any matches it. */
export function findTable(tables: readonly TenantTable[], node: TableNode): TenantTable | undefined {
  const { name } = node.table.identifier;
  const schema = node.table.schema?.name;
  const matches = tables.filter(({ table: { database, definition } }) => {
    const { dialect } = database;
    if (!isSameName(dialect, definition.table, name)) return false;
    if (dialect === 'sqlite' || schema === undefined || definition.schema === undefined) return true;
    return isSameName(dialect, definition.schema, schema);
  });
  return matches.find(({ table }) => table.name === name) ?? matches[0];
}
