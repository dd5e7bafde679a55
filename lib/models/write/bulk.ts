// Updates and deletions of any number of rows. Where nobody listens, most are one statement. The others go
// through the rows a batch at a time, so that memory doesn't grow with the table.
import type { Run } from '../../data/sql';
import type { EventBudget } from '../changes';
import type { Values } from '../field-spec';
import { fieldIs, reachesRelations, type Condition } from '../query/conditions';
import { parseSort, type SortKey } from '../query/sort';
import type { RowFilter } from '../query/where-sql';
import { pagesOf, selectPage } from '../read/page';
import type { Projection } from '../read/projection';
import { ONLY_IDS, READABLE_FIELDS, selectRows } from '../read/read';
import type { Table } from '../table';
import { stamped } from './change-row';
import { applyIncrements } from './input';
import { isIncrement } from './markers';
import { deleteMatching, lockedByIds, updateMatching } from './statements';

const MAX_ROWS_PER_BATCH = 2000;

const idsOf = (rows: readonly Values[]): unknown[] => rows.map(({ id }) => id);

/** What to read of each row: all of it while events are wanted, and otherwise only what the write needs. */
const projectionFor = (budget: EventBudget, needed: readonly string[] = []): Projection =>
  budget.wantsRows ? READABLE_FIELDS : { fields: ['id', ...needed] };

/** Whether one statement can have the conditions. MySQL refuses a write whose subquery reads the same table. */
const fitsOneStatement = (table: Table, conditions: readonly Condition[]): boolean =>
  table.database.dialect !== 'mysql' || !reachesRelations(conditions);

/** Locks the rows that match, and gives conditions that each find one batch of them by id. */
async function idConditionsFor(
  table: Table,
  run: Run,
  conditions: readonly Condition[],
  keys: SortKey[],
): Promise<Condition[][]> {
  const ids = idsOf(await selectRows(table, run, { conditions, keys, lock: 'update' }, ONLY_IDS));
  const parts: Condition[][] = [];
  for (let at = 0; at < ids.length; at += MAX_ROWS_PER_BATCH)
    parts.push([fieldIs(table, 'id', ids.slice(at, at + MAX_ROWS_PER_BATCH), 'in')]);
  return parts;
}

/** Locks the rows that match, and gives them in batches. `projectionOf` is asked before each batch. */
async function* lockedBatches(
  table: Table,
  run: Run,
  conditions: readonly Condition[],
  sort: 'id' | '-id',
  projectionOf: () => Projection,
): AsyncGenerator<Values[]> {
  const keys = parseSort(table.definition.columns, sort);
  // Changing one batch may change which other rows match a condition on a relation, so there the ids come first.
  const parts = reachesRelations(conditions)
    ? await idConditionsFor(table, run, conditions, keys)
    : [conditions];
  for (const part of parts) {
    const selection = { conditions: part, keys, limit: MAX_ROWS_PER_BATCH, lock: 'update' } as const;
    for await (const { rows } of pagesOf(selection, (page) => selectPage(table, run, page, projectionOf())))
      yield rows;
  }
}

/** Reads rows back after an update, and emits their events. The new values may be far larger, so it reads in pages. */
async function publishUpdated(table: Table, run: Run, before: Values[], budget: EventBudget): Promise<void> {
  if (!budget.wantsRows) return budget.skip();
  const beforeById = new Map(before.map((row) => [row.id, row]));
  const { conditions } = lockedByIds(table, idsOf(before));
  for await (const rows of lockedBatches(table, run, conditions, 'id', () => projectionFor(budget))) {
    const oldRows = rows.map(({ id }) => beforeById.get(id) as Values);
    if (budget.wantsRows) table.changes.publish('updated', budget.take(rows), oldRows);
    else budget.skip();
  }
}

/** Updates the rows that match, emits their events, and gives their number. */
export async function updateAll(
  table: Table,
  run: Run,
  conditions: readonly Condition[],
  given: Values,
): Promise<number> {
  const values = stamped(table, given);
  const incremented = Object.keys(values).filter((name) => isIncrement(values[name]));
  if (!table.changes.mayHaveListeners && incremented.length === 0 && fitsOneStatement(table, conditions))
    return updateMatching(table, run, { conditions }, values);

  // SQLite would add decimals as doubles.
  const isRowByRow =
    table.database.dialect === 'sqlite' &&
    incremented.some((name) => table.layout.column(name).spec.kind === 'decimal');
  const budget = table.changes.eventBudget('updated');
  let count = 0;
  for await (const before of lockedBatches(table, run, conditions, 'id', () =>
    projectionFor(budget, incremented),
  )) {
    // Working the sums out here refuses any that its field can't hold.
    for (const row of before) {
      const sums = applyIncrements(table, values, row);
      if (isRowByRow) count += await updateMatching(table, run, lockedByIds(table, [row.id]), sums);
    }
    if (!isRowByRow) count += await updateMatching(table, run, lockedByIds(table, idsOf(before)), values);
    await publishUpdated(table, run, before, budget);
  }
  return count;
}

/** Deletes the rows that match, or marks them as deleted, emits their events, and gives their number. */
export async function deleteAll(table: Table, run: Run, conditions: readonly Condition[]): Promise<number> {
  const { definition, changes } = table;
  const mark = definition.hasSoftDelete ? { deletedAt: new Date() } : undefined;
  const remove = (filter: RowFilter): Promise<number> =>
    mark ? updateMatching(table, run, filter, mark) : deleteMatching(table, run, filter);
  const refersToItself = !mark && table.selfReferences.length > 0;
  if (!changes.mayHaveListeners && !refersToItself && fitsOneStatement(table, conditions))
    return remove({ conditions });

  const budget = changes.eventBudget('deleted');
  const batches: Values[][] = [];
  let count = 0;
  // The newest go first, since they may refer to older rows of the same table.
  for await (const rows of lockedBatches(table, run, conditions, '-id', () => projectionFor(budget))) {
    count += await remove(lockedByIds(table, idsOf(rows)));
    if (budget.wantsRows) batches.push(budget.take(rows));
    else budget.skip();
  }
  const before = batches.flat().reverse();
  if (mark)
    changes.publish(
      'deleted',
      before.map((row) => ({ ...row, ...mark })),
      before,
    );
  else changes.publish('deleted', before);
  return count;
}
