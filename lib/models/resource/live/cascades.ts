// The database carries out `onDelete` by itself, so the rows that it deletes or changes have no events.
import type { Condition } from '../../query/conditions';
import type { Table } from '../../table';

/** A table in which deleting a row may delete or change the rows of another. */
export interface Cascade {
  readonly parent: Table;
  /** The other table's field that refers to `parent`. It is absent where more tables lie between the two. */
  readonly key?: string;
}

function parentsOf(table: Table, actions: readonly string[]): Required<Cascade>[] {
  const columns = table.database.wanted.find(({ name }) => name === table.name)?.columns ?? [];
  return columns.flatMap(({ field: key, reference }) => {
    const parent = table.references.get(key);
    return parent && reference && actions.includes(reference.onDelete) ? [{ parent, key }] : [];
  });
}

/** Every table whose deletions reach the rows of this one. */
export function cascadesInto(table: Table): Cascade[] {
  const direct = parentsOf(table, ['cascade', 'set null']);
  const above = (child: Table): Table[] => parentsOf(child, ['cascade']).map(({ parent }) => parent);
  const distant = new Set(direct.flatMap(({ parent }) => above(parent)));
  // The loop also visits the tables that it adds.
  for (const each of distant) for (const parent of above(each)) distant.add(parent);
  const all = [...direct, ...Array.from(distant, (parent) => ({ parent }))];
  return all.filter(({ parent }) => !parent.definition.hasSoftDelete);
}

/** Whether deleting the parent's rows with these ids may change a list. A list of another parent's rows stays. */
export const mayReach = ({ key }: Cascade, ids: ReadonlySet<unknown>, list: readonly Condition[]): boolean =>
  !list.some(
    (each) =>
      'name' in each &&
      each.name === key &&
      each.operator === 'eq' &&
      each.value !== null &&
      !ids.has(each.value),
  );
