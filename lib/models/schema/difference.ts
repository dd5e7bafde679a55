import type { FieldSpec } from '../field-spec';
import { constraintName, type Dialect } from '../../sql';
import * as changes from './changes';
import type { Change } from './changes';
import type { ActualColumn, ActualIndex, ActualTable } from './inspect';
import type { WantedTable } from './wanted';

/** Types that hold the same kind of value, and how much of it each holds. */
function sizeOf(type: string): [family: string, size: number] {
  if (type === 'integer' || type === 'bigint') return ['number', type === 'bigint' ? 8 : 4];
  if (type === 'text' || type === 'varchar') return ['text', Infinity];
  const length = /^varchar\((\d+)\)$/.exec(type)?.[1];
  return length ? ['text', Number(length)] : [type, 0];
}

/** What has to change for a database to have the tables that the models want. */
export class Difference {
  readonly #dialect: Dialect;
  readonly #wanted: readonly WantedTable[];
  readonly #actual: readonly ActualTable[];

  constructor(dialect: Dialect, wanted: readonly WantedTable[], actual: readonly ActualTable[]) {
    this.#dialect = dialect;
    this.#wanted = wanted;
    this.#actual = actual;
  }

  /** In the order that they have to be made. */
  changes(): Change[] {
    const missing = this.#wanted.filter(({ name }) => !this.#find(this.#actual, name));
    const altered = this.#wanted.flatMap((table) => {
      const actual = this.#find(this.#actual, table.name);
      return actual ? [...this.#ofColumns(table, actual), ...this.#ofLeftovers(table, actual)] : [];
    });
    return [...this.#ofNewTables(missing), ...altered];
  }

  /** The tables that no model wants. */
  strays(): string[] {
    return this.#actual.map(({ name }) => name).filter((name) => !this.#find(this.#wanted, name));
  }

  #isSame(a: string | undefined, b: string | undefined): boolean {
    return this.#dialect === 'postgres' ? a === b : a?.toLowerCase() === b?.toLowerCase();
  }

  #find<T extends { name: string }>(among: readonly T[], name: string): T | undefined {
    return among.find((each) => this.#isSame(each.name, name));
  }

  /** Each after those it refers to. Where tables refer to each other, one gets its key afterwards. */
  #ofNewTables(missing: readonly WantedTable[]): Change[] {
    const waiting = [...missing];
    const [tables, keys]: [Change[], Change[]] = [[], []];
    const blockedKeys = (table: WantedTable): string[] =>
      [...table.references]
        .filter(([, target]) => waiting.some((other) => other !== table && other.name === target.table))
        .map(([key]) => key);
    for (;;) {
      const table =
        waiting.find((each) => blockedKeys(each).length === 0) ??
        waiting.find((each) => blockedKeys(each).every((key) => each.columns.get(key)?.optional)) ??
        waiting[0];
      if (!table) return [...tables, ...keys];
      const blocked = blockedKeys(table);
      tables.push(
        changes.addTable(
          table,
          [...table.columns.keys()].filter((name) => !blocked.includes(name)),
        ),
      );
      keys.push(...blocked.map((key) => ({ ...changes.addColumn(table, key), unfilled: undefined })));
      waiting.splice(waiting.indexOf(table), 1);
    }
  }

  #ofColumns(table: WantedTable, actual: ActualTable): Change[] {
    return [...table.columns].flatMap(([name, spec]) => {
      if (name === 'id') return [];
      const column = this.#find(actual.columns, name);
      if (!column) {
        const added = { ...changes.shapeOf(spec), name, isNullable: changes.isAddedNullable(table, name) };
        return [changes.addColumn(table, name), ...this.#ofShape(table.name, spec, added)];
      }
      const found = this.#ofShape(table.name, spec, column);
      for (const index of changes.indexesOf(table, name)) {
        if (!actual.indexes.some((each) => this.#serves(each, index)))
          found.push(changes.addIndex(table.name, index));
      }
      const reference = table.references.get(name);
      if (
        reference &&
        this.#dialect !== 'sqlite' &&
        !actual.references.some((key) => this.#isSame(key, name))
      )
        found.push(changes.addForeignKey(table.name, name, reference));
      return found;
    });
  }

  /** An index that was made by hand will do, whatever its name. */
  #serves(actual: ActualIndex, wanted: ActualIndex): boolean {
    // One of ours that is unique is about to be removed.
    if (!wanted.isUnique)
      return this.#isSame(actual.columns[0], wanted.columns[0]) && !actual.name.endsWith('_key');
    const has = (name: string): boolean => actual.columns.some((each) => this.#isSame(each, name));
    return actual.isUnique && actual.columns.length === wanted.columns.length && wanted.columns.every(has);
  }

  #ofShape(table: string, spec: FieldSpec, column: ActualColumn): Change[] {
    const wanted = changes.shapeOf(spec);
    const [[family, size], [wantedFamily, wantedSize]] = [sizeOf(column.type), sizeOf(wanted.type)];
    // MariaDB's json is a name for longtext, and SQLite keeps to no size.
    const isAlike =
      family === wantedFamily ||
      (this.#dialect === 'mysql' && wanted.type === 'jsonb' && column.type === 'text');
    const isWider = family === wantedFamily && wantedSize > size && this.#dialect !== 'sqlite';
    const found: Change[] = [];
    const retyped = { type: wanted.type, isNullable: column.isNullable };
    if (!isAlike || isWider)
      found.push(changes.alterColumn(table, column.name, spec, column, retyped, isWider));
    if (column.isNullable !== wanted.isNullable) {
      // MySQL restates the type, and that must not narrow the column.
      const type = isWider || (isAlike && family !== wantedFamily) ? wanted.type : column.type;
      found.push(
        changes.alterColumn(
          table,
          column.name,
          spec,
          { ...column, type },
          { ...wanted, type },
          wanted.isNullable,
        ),
      );
    }
    return found;
  }

  /** The columns that no field wants, and the indexes of ours that none does. */
  #ofLeftovers(table: WantedTable, actual: ActualTable): Change[] {
    const names = [...table.columns.keys()];
    return actual.columns.flatMap((column) => {
      const ours = actual.indexes.filter(({ name }) =>
        (['idx', 'key'] as const).some((suffix) => name === constraintName(table.name, column.name, suffix)),
      );
      const isKey = actual.references.includes(column.name);
      const name = names.find((each) => this.#isSame(each, column.name));
      if (name === undefined) {
        const removal = changes.removeColumn(table.name, column.name, ours, isKey);
        if (column.isNullable || column.isFilled) return [removal];
        // Until it is removed, new rows have no value for it.
        return [
          changes.alterColumn(
            table.name,
            column.name,
            { kind: 'text' },
            column,
            { ...column, isNullable: true },
            true,
          ),
          removal,
        ];
      }
      const wanted = changes.indexesOf(table, name);
      // MySQL won't leave a foreign key without an index.
      if (isKey && wanted.length === 0) return [];
      const stale = ours.filter((index) => !wanted.some((each) => each.name === index.name));
      return stale.map((index) => changes.removeIndex(table.name, index));
    });
  }
}
