// Keeps a write from putting a row in another tenant, or from linking the rows of two. A plain foreign key accepts
// any tenant's row, so keys are looked up here, whatever constraints the table has.
import type { Run } from '../../data/sql';
import { ALL_TENANTS, currentReach, withTenantOfRow } from '../../security/tenancy/internal';
import { own, type Values } from '../field-spec';
import { fieldIs, type Condition } from '../query/conditions';
import { leadsToRow } from '../query/tenant-conditions';
import type { RowFilter } from '../query/where-sql';
import { countRows, ONLY_IDS, readRows, selectRows } from '../read/read';
import type { Table } from '../table';
import { callersTenant, otherTenantError, tenantMismatchError } from '../tenants';
import { missingTarget, stillReferredTo, visible } from './refusals';

const MAX_IDS_PER_CHECK = 2000;

const withIds = (table: Table, ids: readonly unknown[]): RowFilter => ({
  conditions: [ids.length === 1 ? fieldIs(table, 'id', ids[0]) : fieldIs(table, 'id', ids, 'in')],
  withDeleted: true,
});

/** A row's tenant as text, which compares between fields of different kinds. It is `undefined` if it has none. */
function tenantOf({ definition: { tenant } }: Table, row: Values): string | undefined {
  return tenant === undefined
    ? undefined
    : (own(row, tenant) as string | number | null | undefined)?.toString();
}

/** Refuses, with a 403, values that would put a row in another tenant than the caller's. */
export function checkOwnTenant({ definition }: Table, values: Values): void {
  const tenant = callersTenant(definition);
  if (tenant === undefined) return;
  const given = own(values, definition.tenant as string);
  if (given !== undefined && given !== tenant) throw otherTenantError(definition);
}

/** A `char(n)` column would store the tenant `'a '` as `'a'`, which is another. */
function checkStorable(table: Table, values: Values): void {
  if (!tenantOf(table, values)?.endsWith(' ')) return;
  if (table.layout.column(table.definition.tenant as string).actual?.dropsTrailingSpaces)
    throw tenantMismatchError(table.definition, 'must not end with a space');
}

/** The tenant of each row that has one of the ids and is in the caller's reach. The rows are locked, as by a foreign key. */
async function tenantsById(
  holder: Table,
  run: Run,
  target: Table,
  ids: readonly unknown[],
): Promise<Map<unknown, string | undefined>> {
  const projection = { fields: ['id', target.definition.tenant as string] };
  const rows = await (holder.database === target.database
    ? selectRows(target, run, { ...withIds(target, ids), lock: 'share' }, projection)
    : readRows(target, withIds(target, ids), projection));
  return new Map(rows.map((row) => [row.id, tenantOf(target, row)]));
}

/** The keys among the records that lead to no row of the record's tenant. One with no tenant may refer to any in reach. */
async function strayKeys(table: Table, run: Run, records: readonly Values[]): Promise<string[]> {
  const names: string[] = [];
  const owners = records.map((record) => tenantOf(table, record));
  for (const [name, target] of table.tenantReferences) {
    const keys = records.map((record) => own(record, name) ?? null);
    const ids = [...new Set(keys)].filter((id) => id !== null);
    if (ids.length === 0) continue;
    const tenants = await tenantsById(table, run, target, ids);
    // Rows that are inserted together may refer to each other.
    if (target === table) for (const [place, { id }] of records.entries()) tenants.set(id, owners[place]);
    const isJoinKey = table.tenantLinks.some(({ ownKey }) => ownKey === name);
    const isStray = (key: unknown, place: number): boolean => {
      if (key === null) return false;
      // The row of a join table belongs to the tenant of the first row that it leads to.
      if (isJoinKey) owners[place] ??= tenants.get(key);
      return !tenants.has(key) || (owners[place] !== undefined && owners[place] !== tenants.get(key));
    };
    if (keys.some(isStray)) names.push(name);
  }
  return names;
}

async function checkKeys(table: Table, run: Run, records: readonly Values[]): Promise<void> {
  const names = await strayKeys(table, run, records);
  if (names.length > 0) throw missingTarget(visible(table, names));
}

/** The conditions that a row belongs to some tenant, by its own field or through its keys. */
function hasAnyTenant(table: Table): Condition[] {
  const { tenant } = table.definition;
  if (tenant !== undefined) return [fieldIs(table, tenant, null, 'ne')];
  return table.tenantLinks.map((link) => leadsToRow(link, hasAnyTenant(link.target)));
}

/** Refuses to have moved rows into a tenant if rows of any other refer to them. */
async function checkReferrers(table: Table, ids: readonly unknown[], tenant: unknown): Promise<void> {
  for (const { holder, key } of table.tenantReferrers) {
    const owned = hasAnyTenant(holder);
    if (owned.length === 0) continue;
    const conditions = [fieldIs(holder, key, ids, 'in'), ...owned];
    const count = (): Promise<number> => countRows(holder, { conditions, withDeleted: true });
    const all = await count();
    if (all > 0 && (tenant === null || (await withTenantOfRow(tenant, count)) < all)) throw stillReferredTo();
  }
}

/** Whether the writes of a table have anything to do with tenants. */
export const concernsTenants = ({ definition, tenantReferences }: Table): boolean =>
  definition.tenant !== undefined || tenantReferences.size > 0;

/** Checks records that are about to be inserted. */
export async function checkInsertion(table: Table, run: Run, records: readonly Values[]): Promise<void> {
  for (const record of records) {
    checkOwnTenant(table, record);
    checkStorable(table, record);
  }
  await checkKeys(table, run, records);
}

/** Under `acrossTenants`, each row may have another tenant, so the rows are checked as the update has left them. */
async function updateAcrossTenants<T>(
  table: Table,
  run: Run,
  filter: RowFilter,
  values: Values,
  update: () => Promise<T>,
): Promise<T> {
  const { definition, tenantReferences, tenantReferrers, tenantLinks } = table;
  const isWritten = (name: string): boolean => Object.hasOwn(values, name);
  const tenantFields = definition.tenant === undefined ? [] : [definition.tenant];
  const mayMove = [...tenantFields, ...tenantLinks.map(({ ownKey }) => ownKey)].some(isWritten);
  const keys = [...tenantReferences.keys()].filter((name) => mayMove || isWritten(name));
  const hasReferrers = mayMove && tenantReferrers.length > 0;
  if (keys.length === 0 && !hasReferrers) return update();

  const matches = await selectRows(table, run, { ...filter, lock: 'update' }, ONLY_IDS);
  const result = await update();
  const projection = { fields: ['id', ...tenantFields, ...keys] };
  for (let at = 0; at < matches.length; at += MAX_IDS_PER_CHECK) {
    const ids = matches.slice(at, at + MAX_IDS_PER_CHECK).map(({ id }) => id);
    const rows = await selectRows(table, run, { ...withIds(table, ids), lock: 'update' }, projection);
    await checkKeys(table, run, rows);
    if (hasReferrers) await checkReferrers(table, ids, values[definition.tenant as string]);
  }
  return result;
}

/** Runs an update of the rows that pass a filter, if the values suit their tenants. */
export async function checkedUpdate<T>(
  table: Table,
  run: Run,
  filter: RowFilter,
  values: Values,
  update: () => Promise<T>,
): Promise<T> {
  checkOwnTenant(table, values);
  checkStorable(table, values);
  if (currentReach() === ALL_TENANTS) return updateAcrossTenants(table, run, filter, values, update);
  const names = await strayKeys(table, run, [values]);
  // As with a foreign key, an update of no row is no fault.
  if (
    names.length > 0 &&
    (await selectRows(table, run, { ...filter, limit: 1, lock: 'update' }, ONLY_IDS)).length > 0
  )
    throw missingTarget(visible(table, names));
  return update();
}
