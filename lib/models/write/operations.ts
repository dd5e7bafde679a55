// The writes of a Model, from unchecked arguments to rows. Each is kept or undone as a whole.
import { isDeepStrictEqual } from 'node:util';
import { UsageError } from '../../../decorators/usage-error';
import type { Run } from '../../data/sql';
import { isUniqueKey } from '../definition';
import { own, type Values } from '../field-spec';
import { Issues, refusalOf } from '../issues';
import { withId, type Condition } from '../query/conditions';
import { selectRows } from '../read/read';
import type { Table } from '../table';
import { parseType } from '../values';
import { deleteAll, softDeleteRow, updateAll } from './bulk';
import { changeRow, differing, upsertRow } from './change-row';
import { applyIncrements, parseEdit, parseUpdate, type Edit } from './input';
import { insertRows } from './insert';
import { lockTargets, writePairs } from './pairs';
import { write } from './refusals';
import { canReturnRows, deleteMatching, returningSql, rowsOf } from './statements';

function checkConflictKeys({ definition, name }: Table, keys: unknown): string[] {
  const isList = Array.isArray(keys) && keys.every((key) => typeof key === 'string');
  if (isList && isUniqueKey(definition, keys)) return keys;
  throw new UsageError(
    'RAVEL_BAD_ARGUMENT',
    `create() on '${name}' takes 'onConflict' as a list of the fields of one unique index, such as ['name']. Declare the field as unique, or list the fields in the Model's 'indexes'.`,
  );
}

async function upsertEach(
  table: Table,
  run: Run,
  edits: Edit[],
  given: Values[],
  keys: string[],
): Promise<Values[]> {
  const rows: Values[] = [];
  for (const [place, { values }] of edits.entries()) {
    // A row that is there already keeps its id, and takes no defaults.
    const isGiven = (name: string): boolean =>
      name !== 'id' && own(given[place] as Values, name) !== undefined;
    const changes = Object.fromEntries(Object.entries(values).filter(([name]) => isGiven(name)));
    rows.push(await upsertRow(table, run, values, keys, changes));
  }
  return rows;
}

/** Inserts a row or a list of rows. With `onConflict`, a row that has the same such fields is updated instead. */
export async function createRows(table: Table, given: unknown, onConflict: unknown): Promise<unknown> {
  const keys = onConflict === undefined ? undefined : checkConflictKeys(table, onConflict);
  const issues = new Issues('body');
  const isMany = Array.isArray(given);
  const list = (isMany ? given : [given]) as Values[];
  const edits = Array.from(list, (each, index) =>
    parseEdit(table, each, 'whole', issues, isMany ? `${index}.` : ''),
  );
  issues.throwIfAny();
  if (edits.length === 0) return [];

  const written = edits.map(({ values }) => values);
  const hasPairs = edits.some(({ pairs }) => pairs.length > 0);
  const isOneStatement = edits.length === 1 && !keys && !hasPairs;
  const rows = await write(table, { written, isOneStatement }, async (run) => {
    const made = keys
      ? await upsertEach(table, run, edits, list, keys)
      : await insertRows(table, run, written);
    for (const [place, { pairs }] of hasPairs ? edits.entries() : []) {
      await lockTargets(table, run, pairs);
      await writePairs(run, made[place]?.id, pairs, { isNew: !keys, isJoined: true });
    }
    return made;
  });
  return isMany ? rows : rows[0];
}

/** Whether the given values hold the row's own `updatedAt`, as they do when a row is passed back. */
function isPassedBack({ definition }: Table, given: Values, row: Values): boolean {
  const spec = definition.hasTimestamps ? definition.columns.get('updatedAt') : undefined;
  return !!spec && isDeepStrictEqual(parseType(spec, given.updatedAt), row.updatedAt);
}

/** Applies an update to a row that is locked, and gives the row as it then is. */
export async function updateLockedRow(
  table: Table,
  run: Run,
  row: Values,
  { values, pairs }: Edit,
  given: unknown,
  isJoined: boolean,
): Promise<Values> {
  const applied = applyIncrements(table, values, row);
  if (pairs.length > 0) await writePairs(run, row.id, pairs, { isNew: false, isJoined });
  else if (Object.keys(values).length === 0) return row;
  else if (isPassedBack(table, given as Values, row) && Object.keys(differing(applied, row)).length === 0)
    return row;
  return changeRow(table, run, row, applied);
}

/** Changes one row, and gives it as it then is. */
export function updateRow(table: Table, id: unknown, given: unknown): Promise<Values> {
  const edit = parseUpdate(table, given);
  const { values, pairs } = edit;
  const condition = withId(table, id);
  const isJoined = table.database.isInTransaction;

  return write(table, { written: [values] }, async (run) => {
    if (pairs.length > 0) await lockTargets(table, run, pairs, condition);
    const selection = { conditions: [condition], lock: 'update' } as const;
    const [row] = await selectRows(table, run, selection);
    if (!row) throw table.notFound();
    return updateLockedRow(table, run, row, edit, given, isJoined);
  });
}

/** Changes the rows that match, and gives their number. */
export function updateRows(table: Table, conditions: readonly Condition[], given: unknown): Promise<number> {
  const { values, pairs } = parseUpdate(table, given);
  if (pairs.length > 0)
    throw refusalOf(
      pairs.map(({ name }) => ({
        in: 'body',
        path: name,
        message: 'can only be written for one row at a time',
      })),
    );
  if (Object.keys(values).length === 0) return Promise.resolve(0);
  return write(table, { written: [values] }, (run) => updateAll(table, run, conditions, values));
}

/** Deletes the one row that matches for good, emits its event, and gives it. */
export async function hardDeleteRow(
  table: Table,
  run: Run,
  ...conditions: Condition[]
): Promise<Values | undefined> {
  const selection = { conditions, lock: 'update' } as const;
  const rows = canReturnRows(table)
    ? rowsOf(table, await deleteMatching(table, run, selection, returningSql(table)))
    : await selectRows(table, run, selection);
  if (!canReturnRows(table) && rows.length > 0) await deleteMatching(table, run, selection);
  table.changes.publish('deleted', rows);
  return rows[0];
}

/** Deletes one row, or marks it as deleted, and gives it. */
export async function deleteRow(table: Table, id: unknown): Promise<Values> {
  const condition = withId(table, id);
  const isOneStatement = !table.definition.hasSoftDelete && table.database.dialect === 'sqlite';
  const remove = table.definition.hasSoftDelete ? softDeleteRow : hardDeleteRow;
  const row = await write(table, { isOneStatement }, (run) => remove(table, run, condition));
  if (!row) throw table.notFound();
  return row;
}

/** Deletes the rows that match, and gives their number. */
export const deleteRows = (table: Table, conditions: readonly Condition[]): Promise<number> =>
  write(table, {}, (run) => deleteAll(table, run, conditions));

/** Undoes a soft deletion, and gives the row. */
export function restoreRow(table: Table, id: unknown): Promise<Values> {
  const selection = { conditions: [withId(table, id)], withDeleted: true, lock: 'update' } as const;
  return write(table, { written: [] }, async (run) => {
    const [row] = await selectRows(table, run, selection);
    if (!row) throw table.notFound();
    return row.deletedAt === null ? row : changeRow(table, run, row, { deletedAt: null });
  });
}
