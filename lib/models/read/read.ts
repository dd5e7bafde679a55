import type { Run } from '../../data/sql';
import type { Values } from '../field-spec';
import { selectOf, type Selection } from '../query/select';
import type { Table } from '../table';
import { project } from './include';
import type { Projection } from './projection';
import { RowReader } from './row-reader';

/** The most related rows that one call of a Model's method loads. */
export const MAX_INCLUDED_PER_CALL = 250_000;
export const ONLY_IDS: Projection = { fields: ['id'] };
/** For a row that is being changed or deleted, which has to work whatever the row holds. */
export const READABLE_FIELDS: Projection = { omitsUnreadable: true };
const WHOLE: Projection = {};

/** Reads rows with one statement, on the connection of work that is under way. */
export async function selectRows(
  table: Table,
  run: Run,
  selection: Selection,
  projection = WHOLE,
): Promise<Values[]> {
  const reader = new RowReader(table, projection);
  const { records } = await run(selectOf(table, selection, reader.list));
  return records.map((record) => reader.read(record));
}

/** Reads rows with their relations, all in one transaction. */
export function readRows(
  table: Table,
  selection: Selection,
  projection = WHOLE,
  maxIncluded = MAX_INCLUDED_PER_CALL,
): Promise<Values[]> {
  const isOneStatement = !projection.includes?.size && !selection.lock;
  const select = (run: Run): Promise<Values[]> => selectRows(table, run, selection, projection);
  if (!projection.includes && !projection.fields) return table.reading(select, isOneStatement);
  return table.reading(async (run) => {
    const rows = await select(run);
    await project(table, rows, projection, maxIncluded);
    return rows;
  }, isOneStatement);
}

/** The number of rows that a selection's conditions match. */
export function countRows(table: Table, { conditions, withDeleted }: Selection): Promise<number> {
  return table.reading(async (run) => {
    const { records } = await run(selectOf(table, { conditions, withDeleted }, { values: ['count(*)'] }));
    return Number(records[0]?.[0]);
  }, true);
}
