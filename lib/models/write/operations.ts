// The writes of a Model, from unchecked arguments to rows. Each is kept or undone as a whole.
import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../../../decorators/usage-error';
import type { Run } from '../../data/sql';
import { uniqueKeyOf } from '../definition';
import { own, type Values } from '../field-spec';
import { Issues } from '../issues';
import { withId, type Condition } from '../query/conditions';
import { READABLE_FIELDS, selectRows } from '../read/read';
import type { Table } from '../table';
import { parseType } from '../values';
import { deleteAll, updateAll } from './bulk';
import { changeRow, differing } from './change-row';
import { applyIncrements, isRecord, parseChanges, parseNewRow, parsePairEdits } from './input';
import { insertRows } from './insert';
import { lockTargets, writePairs } from './pairs';
import { write } from './refusals';
import { deleteReturning, SAME_VALUE, updateReturning } from './statements';
import { checkOwnTenant } from './tenant-checks';
import { upsertRows, type Upsert } from './upsert';

function checkConflictKeys({ definition, name }: Table, keys: unknown): readonly string[] {
  const isList = Array.isArray(keys) && keys.every((key) => typeof key === 'string');
  const key = isList && uniqueKeyOf(definition, keys);
  if (key) return key;
  throw new UsageError(
    'RAVEL_BAD_ARGUMENT',
    `create() on '${name}' takes 'onConflict' as a list of the fields of one unique index, such as ['name']. Declare the field as unique, or list the fields in the Model's 'indexes'.`,
  );
}

/** A row that is there already keeps its id, and takes no defaults. */
function upsertOf(values: Values, given: Values): Upsert {
  const isGiven = (name: string): boolean => name !== 'id' && own(given, name) !== undefined;
  return { values, changes: Object.fromEntries(Object.entries(values).filter(([name]) => isGiven(name))) };
}

/** Inserts a row or a list of rows. With `onConflict`, a row that has the same such fields is updated instead. */
export async function createRows(table: Table, given: unknown, onConflict: unknown): Promise<unknown> {
  table.requireTenant();
  const keys = onConflict === undefined ? undefined : checkConflictKeys(table, onConflict);
  const issues = new Issues('body');
  const isMany = Array.isArray(given);
  const list = (isMany ? given : [given]) as Values[];
  const edits = Array.from(list, (each, index) =>
    parseNewRow(table, each, issues, isMany ? `${index}.` : '', keys?.includes('id')),
  );
  issues.throwIfAny();
  if (edits.length === 0) return [];

  const written = edits.map(({ values }) => values);
  const mayReadFirst = !!keys && !table.database.wouldBeginSnapshot;
  const rows = await write(table, written, async (run) => {
    const upserts = keys && written.map((values, place) => upsertOf(values, list[place] as Values));
    const made = await (upserts
      ? upsertRows(table, run, upserts, keys, mayReadFirst)
      : insertRows(table, run, written));
    for (const [place, { pairs }] of edits.entries()) {
      if (pairs.length === 0) continue;
      await lockTargets(table, run, pairs);
      await writePairs(table, run, made[place] as Values, pairs, { isNew: !keys, isJoined: true });
    }
    return made;
  });
  return isMany ? rows : rows[0];
}

/** Whether the given values are a row that was read: they have its `updatedAt`, or without timestamps its `id`. */
function isPassedBack({ definition }: Table, given: Values, row: Values): boolean {
  if (!definition.hasTimestamps) return own(given, 'id') !== undefined;
  return isDeepStrictEqual(parseType({ kind: 'date' }, given.updatedAt), row.updatedAt);
}

/** An update that changes no value still runs, so that triggers fire, unless it is empty or a row that is passed back. */
async function updateToSameValues(
  table: Table,
  run: Run,
  row: Values,
  names: string[],
  given: Values,
): Promise<Values> {
  if (names.length === 0) return table.layout.checkWhole(row);
  if (!isPassedBack(table, given, row))
    return changeRow(table, run, row, Object.fromEntries(names.map((name) => [name, SAME_VALUE])));
  // Nothing is written. Where no `updatedAt` would contradict it, the event is still emitted.
  return table.definition.hasTimestamps ? table.layout.checkWhole(row) : changeRow(table, run, row, {});
}

/** Changes one row, and gives it as it then is. */
export function updateRow(table: Table, id: unknown, input: unknown): Promise<Values> {
  // The values are checked once the row has been read, and the caller may have reused its object by then.
  const given = isRecord(input) ? { ...input } : {};
  const issues = new Issues('body');
  const pairs = parsePairEdits(table, input, issues);
  const condition = withId(table, id);
  const isJoined = table.database.isInTransaction;
  const written: Values[] = [];

  return write(table, written, async (run) => {
    await lockTargets(table, run, pairs, condition);
    const [row] = await selectRows(table, run, { conditions: [condition], lock: 'update' }, READABLE_FIELDS);
    const values = parseChanges(table, given, issues, row);
    issues.throwIfAny();
    if (!row) throw table.notFound();
    const changes = differing(applyIncrements(table, values, row), row);
    written.push(changes);
    await writePairs(table, run, row, pairs, { isNew: false, isJoined });
    if (pairs.length > 0 || Object.keys(changes).length > 0) return changeRow(table, run, row, changes);

    return updateToSameValues(table, run, row, Object.keys(values), given);
  });
}

/** Changes the rows that match, and gives their number. */
export function updateRows(table: Table, conditions: readonly Condition[], given: unknown): Promise<number> {
  const issues = new Issues('body');
  const pairs = parsePairEdits(table, given, issues);
  const values = parseChanges(table, given, issues);
  for (const { name } of pairs) issues.add(name, 'can only be written for one row at a time');
  issues.throwIfAny();
  // The answer must not depend on whether any row matches.
  checkOwnTenant(table, values);
  if (Object.keys(values).length === 0) return Promise.resolve(0);
  return write(table, [values], (run) => updateAll(table, run, conditions, values));
}

/** Deletes one row, or marks it as deleted, and gives it. A value that its field can't hold is left out. */
export function deleteRow(table: Table, id: unknown): Promise<Values> {
  const conditions = [withId(table, id)];
  return write(table, undefined, async (run) => {
    let before: Values | undefined;
    let row: Values | undefined;
    if (table.definition.hasSoftDelete) {
      [before] = await selectRows(table, run, { conditions, lock: 'update' }, READABLE_FIELDS);
      if (before)
        row = await updateReturning(table, run, before.id, { deletedAt: new Date() }, READABLE_FIELDS);
    } else row = await deleteReturning(table, run, { conditions });
    if (!row) throw table.notFound();
    table.changes.publish('deleted', [row], before && [before]);
    return row;
  });
}

/** Deletes the rows that match, and gives their number. */
export const deleteRows = (table: Table, conditions: readonly Condition[]): Promise<number> =>
  write(table, undefined, (run) => deleteAll(table, run, conditions));

/** Undoes a soft deletion, and gives the row. */
export function restoreRow(table: Table, id: unknown): Promise<Values> {
  const selection = { conditions: [withId(table, id)], withDeleted: true, lock: 'update' } as const;
  return write(table, [], async (run) => {
    const [row] = await selectRows(table, run, selection);
    if (!row) throw table.notFound();
    return row.deletedAt === null ? row : changeRow(table, run, row, { deletedAt: null });
  });
}
