// Writes the pairs of a many-to-many. Every writer of a pair first locks the same one of its two rows: the one
// in the table whose name sorts first. So writers take turns even from opposite sides of the relation, and
// even when the join table has no unique index.
import { sql } from 'kysely';
import type { Run } from '../../data/sql';
import { ALL_TENANTS, currentReach, withTenantOfRow } from '../../security/tenancy/internal';
import { uniqueKeyOf } from '../definition';
import type { Values } from '../field-spec';
import { Issues } from '../issues';
import { fieldIs, type Condition } from '../query/conditions';
import { parseSort } from '../query/sort';
import { ONLY_IDS, selectRows } from '../read/read';
import type { Link, Table } from '../table';
import { deleteAll } from './bulk';
import { parseNewRow, type PairEdit } from './input';
import { insertRows } from './insert';
import { missingTarget } from './refusals';
import { deleteMatching, insertRecords } from './statements';
import { upsertRows } from './upsert';

type Pairs = NonNullable<Link['pairs']>;

/** What the writer knows of the pairs that are there already. */
export interface PairState {
  /** The row has just been inserted, so it has no pairs. */
  readonly isNew: boolean;
  /** The write joined a transaction, which on MySQL may read from an older snapshot. */
  readonly isJoined: boolean;
}

/** Locks the rows that are to be attached, and refuses any that is missing. It comes before the row's own lock. */
export async function lockTargets(
  table: Table,
  run: Run,
  edits: readonly PairEdit[],
  ownRow?: Condition,
): Promise<void> {
  for (const { name, link, action, ids = [] } of edits) {
    if (action === 'detach' || ids.length === 0) continue;
    const { target } = link;
    const wanted = fieldIs(target, 'id', ids, 'in');
    const keys = parseSort(target.definition.columns);
    if (ownRow && table.name <= target.name) {
      // Within one table, the rows are locked together in the order of their ids.
      const locked: Condition = table === target ? { operator: 'any', conditions: [ownRow, wanted] } : ownRow;
      const byId = parseSort(table.definition.columns);
      await selectRows(table, run, { conditions: [locked], keys: byId, lock: 'update' }, ONLY_IDS);
    }
    const lock = ownRow && target.name < table.name ? 'update' : 'share';
    const found = await selectRows(target, run, { conditions: [wanted], keys, lock }, ONLY_IDS);
    if (found.length < ids.length) throw missingTarget([name]);
  }
}

const hasModel = ({ table }: Pairs): boolean => table.definition.columns.has('id');

async function removePairs(pairs: Pairs, run: Run, conditions: readonly Condition[]): Promise<void> {
  if (hasModel(pairs)) await deleteAll(pairs.table, run, conditions);
  else await deleteMatching(pairs.table, run, { conditions });
}

/** `mayExist` says that some of the pairs may be there already, and are left to the unique index to find. */
async function insertPairs(pairs: Pairs, run: Run, records: Values[], mayExist: boolean): Promise<void> {
  const { table, from, to } = pairs;
  if (!hasModel(pairs)) {
    const { column } = table.layout.column(from).spec;
    await insertRecords(table, run, records, (insert) =>
      table.database.dialect === 'mysql'
        ? insert.onDuplicateKeyUpdate({ [column]: sql.id(column) })
        : insert.onConflict((conflict) => conflict.doNothing()),
    );
    return;
  }
  const issues = new Issues('body');
  const list = records.map((record) => parseNewRow(table, record, issues, `${table.name}.`).values);
  issues.throwIfAny();
  const key = uniqueKeyOf(table.definition, [from, to]);
  if (mayExist || key) {
    for (const values of list) await upsertRows(table, run, [{ values }], key ?? [from, to]);
  } else await insertRows(table, run, list);
}

async function addPairs(
  pairs: Pairs,
  run: Run,
  id: unknown,
  ids: readonly unknown[],
  state: PairState,
): Promise<void> {
  const { table, from, to } = pairs;
  const mayBeStale = !state.isNew && state.isJoined && table.database.dialect === 'mysql';
  // A locking read is never stale, but on MySQL it locks gaps, so it is the last resort.
  const reliesOnIndex = mayBeStale && table.layout.uniqueIndexOn([from, to]) !== undefined;
  const conditions = [fieldIs(table, from, id), fieldIs(table, to, ids, 'in')];
  const selection = {
    conditions,
    checkedKeys: [from, to],
    lock: mayBeStale ? ('update' as const) : undefined,
  };
  const existing =
    state.isNew || reliesOnIndex ? [] : await selectRows(table, run, selection, { fields: [to] });
  const taken = new Set(existing.map((pair) => pair[to]));
  const records = ids.filter((each) => !taken.has(each)).map((each) => ({ [from]: id, [to]: each }));
  if (records.length > 0) await insertPairs(pairs, run, records, reliesOnIndex);
}

async function applyEdits(
  run: Run,
  id: unknown,
  edits: readonly PairEdit[],
  state: PairState,
): Promise<void> {
  for (const { link, action, ids } of edits) {
    const pairs = link.pairs as Pairs;
    const { table, from, to } = pairs;
    if (action !== 'detach' && ids?.length) await addPairs(pairs, run, id, ids, state);
    if (action === 'attach' || state.isNew) continue;
    const chosen = ids ? [fieldIs(table, to, ids, action === 'detach' ? 'in' : 'notIn')] : [];
    await removePairs(pairs, run, [fieldIs(table, from, id), ...chosen]);
  }
}

/** Changes the pairs of a row that is locked or new. */
export async function writePairs(
  table: Table,
  run: Run,
  row: Values,
  edits: readonly PairEdit[],
  state: PairState,
): Promise<void> {
  const { tenant: field } = table.definition;
  const tenant = field !== undefined && currentReach() === ALL_TENANTS ? row[field] : null;
  if (tenant === null) return applyEdits(run, row.id, edits, state);
  // Even under `acrossTenants`, a row is paired only with those of its own tenant.
  await withTenantOfRow(tenant, async () => {
    await lockTargets(table, run, edits);
    await applyEdits(run, row.id, edits, state);
  });
}
