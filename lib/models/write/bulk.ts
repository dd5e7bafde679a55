// Updates and deletions of any number of rows. Where nobody listens, most are one statement. The others go
// through the rows a batch at a time, so that memory doesn't grow with the table.
import type { Run } from '../../data/sql';
import type { Values } from '../field-spec';
import { fieldIs, reachesRelations, type Condition } from '../query/conditions';
import { parseSort } from '../query/sort';
import { pagesOf, selectPage } from '../read/page';
import type { Projection } from '../read/projection';
import { ONLY_IDS, READABLE_FIELDS, selectRows } from '../read/read';
import type { Table } from '../table';
import { stamped } from './change-row';
import { applyIncrements } from './input';
import { isIncrement } from './markers';
import { deleteMatching, lockedByIds, updateMatching, updateReturning } from './statements';

const ROWS_AT_ONCE = 2000;

const idsOf = (rows: readonly Values[]): unknown[] => rows.map(({ id }) => id);

/** Whether one statement can have the conditions. MySQL refuses a write whose subquery reads the same table. */
const fitsOneStatement = (table: Table, conditions: readonly Condition[]): boolean =>
  table.database.dialect !== 'mysql' || !reachesRelations(conditions);

/** Locks the rows that match, and gives them in batches. `projectionOf` is asked before each batch. */
async function* lockedBatches(
  table: Table,
  run: Run,
  conditions: readonly Condition[],
  sort: 'id' | '-id',
  projectionOf: () => Projection,
): AsyncGenerator<Values[]> {
  const keys = parseSort(table.definition.columns, sort);
  const parts = [conditions];
  if (reachesRelations(conditions)) {
    // Changing one batch may change which other rows match, so all the ids are settled first.
    const ids = idsOf(await selectRows(table, run, { conditions, keys, lock: 'update' }, ONLY_IDS));
    parts.length = 0;
    for (let at = 0; at < ids.length; at += ROWS_AT_ONCE)
      parts.push([fieldIs(table, 'id', ids.slice(at, at + ROWS_AT_ONCE), 'in')]);
  }
  for (const part of parts) {
    const selection = { conditions: part, keys, limit: ROWS_AT_ONCE, lock: 'update' } as const;
    for await (const { rows } of pagesOf(selection, (page) => selectPage(table, run, page, projectionOf())))
      yield rows;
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
  const added = Object.keys(values).filter((name) => isIncrement(values[name]));
  if (!table.changes.isHeard && added.length === 0 && fitsOneStatement(table, conditions))
    return updateMatching(table, run, { conditions }, values);

  // SQLite would add decimals as doubles.
  const isRowByRow =
    table.database.dialect === 'sqlite' &&
    added.some((name) => table.layout.column(name).spec.kind === 'decimal');
  const audience = table.changes.audience('updated');
  const projectionOf = (): Projection =>
    audience.wantsRows ? READABLE_FIELDS : { fields: ['id', ...added] };
  let count = 0;
  for await (const before of lockedBatches(table, run, conditions, 'id', projectionOf)) {
    for (const row of added.length > 0 ? before : []) {
      const applied = applyIncrements(table, values, row);
      if (isRowByRow) count += await updateMatching(table, run, lockedByIds(table, [row.id]), applied);
    }
    const selection = lockedByIds(table, idsOf(before));
    if (!isRowByRow) count += await updateMatching(table, run, selection, values);
    // The new values may be far larger than the old, so the rows are read back in pages too.
    const old = new Map(before.map((row) => [row.id, row]));
    if (!audience.wantsRows) audience.skip();
    else {
      for await (const rows of lockedBatches(table, run, selection.conditions, 'id', projectionOf)) {
        if (audience.wantsRows)
          table.changes.publish(
            'updated',
            audience.take(rows),
            rows.map(({ id }) => old.get(id) as Values),
          );
        else audience.skip();
      }
    }
  }
  return count;
}

/** Deletes the rows that match, or marks them as deleted, emits their events, and gives their number. */
export async function deleteAll(table: Table, run: Run, conditions: readonly Condition[]): Promise<number> {
  const { definition, changes, references, database } = table;
  const mark = definition.hasSoftDelete ? { deletedAt: new Date() } : undefined;
  const refersToItself = !mark && [...references.values()].includes(table);
  if (!changes.isHeard && !refersToItself && fitsOneStatement(table, conditions)) {
    if (mark) return updateMatching(table, run, { conditions }, mark);
    return (await deleteMatching(table, run, { conditions })).changed;
  }

  const audience = changes.audience('deleted');
  const kept: Values[][] = [];
  let count = 0;
  // The newest go first, since they may refer to older rows of the same table, and MySQL checks row by row.
  const order = database.dialect === 'mysql' ? ` order by ${table.layout.column('id').sql} desc` : '';
  for await (const rows of lockedBatches(table, run, conditions, '-id', () =>
    audience.wantsRows ? READABLE_FIELDS : ONLY_IDS,
  )) {
    const selection = lockedByIds(table, idsOf(rows));
    if (mark) count += await updateMatching(table, run, selection, mark);
    else count += (await deleteMatching(table, run, selection, order)).changed;
    if (audience.wantsRows) kept.push(audience.take(rows));
    else audience.skip();
  }
  const before = kept.flat().reverse();
  if (mark)
    changes.publish(
      'deleted',
      before.map((row) => ({ ...row, ...mark })),
      before,
    );
  else changes.publish('deleted', before);
  return count;
}

/** Marks one row as deleted, emits its event, and gives it. */
export async function softDeleteRow(table: Table, run: Run, id: Condition): Promise<Values | undefined> {
  const [before] = await selectRows(table, run, { conditions: [id], lock: 'update' }, READABLE_FIELDS);
  if (!before) return undefined;
  const rows = await updateReturning(
    table,
    run,
    lockedByIds(table, [before.id]),
    { deletedAt: new Date() },
    READABLE_FIELDS,
  );
  table.changes.publish('deleted', rows, [before]);
  return rows[0];
}
