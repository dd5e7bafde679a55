import { isDeepStrictEqual } from 'node:util';
import { ApplicationError } from '../../core/errors';
import type { Run } from '../../data/sql';
import type { Values } from '../field-spec';
import { fieldIs } from '../query/conditions';
import { selectRows } from '../read/read';
import type { Table } from '../table';
import { insertRows, insertUnlessTaken } from './insert';
import { lockedByIds, updateReturning } from './statements';

const MAX_ATTEMPTS = 10;

/** The values with `updatedAt`, where the table has it. */
export const stamped = ({ definition }: Table, values: Values): Values =>
  definition.hasTimestamps ? Object.assign({}, values, { updatedAt: new Date() }) : values;

/**
 * The values that differ from a row's. A column may hold more than its field shows, such as microseconds,
 * and writing the same value back would lose that.
 */
export const differing = (values: Values, row: Values): Values =>
  Object.fromEntries(Object.entries(values).filter(([name, value]) => !isDeepStrictEqual(value, row[name])));

/** Updates a row that is locked, emits its event, and gives the row as it then is. */
export async function changeRow(table: Table, run: Run, before: Values, values: Values): Promise<Values> {
  const changes = stamped(table, differing(values, before));
  const isChanged = Object.keys(changes).length > 0;
  const [row = before] = isChanged
    ? await updateReturning(table, run, lockedByIds(table, [before.id]), changes)
    : [];
  // To whoever doesn't see deleted rows, one that is restored is new.
  if (changes.deletedAt === null && table.definition.hasSoftDelete) table.changes.publish('created', [row]);
  else table.changes.publish('updated', [row], [before]);
  return row;
}

/**
 * Inserts `values`, or else gives `changes` to the row that has the same unique `keys`, and restores that row
 * if it is soft-deleted. Without `changes`, a row that is there and not deleted is left alone.
 */
export async function upsertRow(
  table: Table,
  run: Run,
  values: Values,
  keys: readonly string[],
  changes?: Values,
): Promise<Values> {
  const insert = async (): Promise<Values> => (await insertRows(table, run, [values]))[0] as Values;
  // A unique index lets any number of rows have a null.
  if (keys.some((name) => (values[name] ?? null) === null)) return insert();
  const conditions = keys.map((name) => fieldIs(table, name, values[name]));
  const find = async (): Promise<Values | undefined> =>
    (await selectRows(table, run, { conditions, withDeleted: true, lock: 'update' }))[0];
  const isMysql = table.database.dialect === 'mysql';

  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    // On MySQL, looking for a row that is absent locks the gap where it would be, and racing writers deadlock.
    let before = isMysql ? undefined : await find();
    const inserted = before ? undefined : await insertUnlessTaken(table, run, values, keys);
    if (inserted) return inserted;
    before ??= await find();
    // The clash was with another unique key, and a plain insertion reports which.
    if (!before && isMysql) return insert();
    // The row that was in the way has been deleted since.
    if (!before) continue;
    const isDeleted = table.definition.hasSoftDelete && before.deletedAt !== null;
    if (isDeleted) return changeRow(table, run, before, { ...changes, deletedAt: null });
    return changes ? changeRow(table, run, before, changes) : before;
  }
  throw new ApplicationError.DuplicateEntry('Another row with the same values is in the way.');
}
