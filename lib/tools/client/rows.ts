import { compareRows, type Row, type SortKey } from './order';

/** The last change of each row, by id. A deleted row is null. */
export type Changes = Map<unknown, Row | null>;

const isSame = (one: Row, other: Row): boolean => JSON.stringify(one) === JSON.stringify(other);

/** The rows with the changes applied. It returns the same array if the changes make no difference. */
export function withChanges(rows: Row[], changes: Changes, keys: readonly SortKey[]): Row[] {
  const pending = new Map(changes);
  const kept = rows.filter((row) => {
    const change = pending.get(row.id);
    if (!change) return change === undefined;
    // An event carries no relations, so the row keeps those that it was fetched with.
    const merged = { ...row, ...change };
    const isUnchanged = isSame(merged, row);
    pending.set(row.id, isUnchanged ? null : merged);
    return isUnchanged;
  });
  const added = [...pending.values()].filter((row) => row !== null).sort((a, b) => compareRows(keys, a, b));
  if (added.length === 0) return kept.length === rows.length ? rows : kept;

  // The other rows stay in the server's order, even where a column has a collation of its own.
  const result: Row[] = [];
  let at = 0;
  for (const row of added) {
    while (at < kept.length && compareRows(keys, kept[at] as Row, row) < 0) result.push(kept[at++] as Row);
    result.push(row);
  }
  return result.concat(kept.slice(at));
}

/** The fetched rows, reusing the objects of those that have not changed, so that a view doesn't draw them again. */
export function reusing(previous: Row[], fetched: Row[]): Row[] {
  const known = new Map(previous.map((row) => [row.id, row]));
  return fetched.map((row) => {
    const old = known.get(row.id);
    return old && isSame(old, row) ? old : row;
  });
}
