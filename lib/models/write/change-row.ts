import { isDeepStrictEqual } from 'node:util';
import type { Run } from '../../data/sql';
import { withDigitsOf } from '../columns/json-digits';
import type { Values } from '../field-spec';
import type { Table } from '../table';
import { updateReturning } from './statements';

/** The values with `updatedAt`, where the table has it. */
export const stamped = ({ definition }: Table, values: Values): Values =>
  definition.hasTimestamps ? Object.assign({}, values, { updatedAt: new Date() }) : values;

/**
 * The values that differ from a row's. A column may hold more than its field shows, such as microseconds,
 * and writing the same value back would lose that.
 */
export const differing = (values: Values, row: Values): Values =>
  Object.fromEntries(Object.entries(values).filter(([name, value]) => !isDeepStrictEqual(value, row[name])));

/** Updates a row that is locked, and gives it as it then is. */
export async function writeChanges(table: Table, run: Run, before: Values, values: Values): Promise<Values> {
  const changes = stamped(table, differing(values, before));
  const names = Object.keys(changes);
  for (const name of names) changes[name] = withDigitsOf(before[name], changes[name]);
  const updated = names.length > 0 ? await updateReturning(table, run, before.id, changes) : undefined;
  return updated ?? table.layout.checkWhole(before);
}

/** Emits the event of a row that has been written. A new row has no `before`. */
export function publishRow({ definition, changes }: Table, row: Values, before?: Values): void {
  // To whoever doesn't see deleted rows, one that is restored is new.
  const isNew = !before || (definition.hasSoftDelete && before.deletedAt !== null);
  if (isNew) changes.publish('created', [row]);
  else changes.publish('updated', [row], [before]);
}

/** Updates a row that is locked, emits its event, and gives the row as it then is. */
export async function changeRow(table: Table, run: Run, before: Values, values: Values): Promise<Values> {
  const row = await writeChanges(table, run, before, values);
  publishRow(table, row, before);
  return row;
}
