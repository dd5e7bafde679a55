import type { ActualIndex, ActualTable } from '../catalog';
import type { Change } from './change';
import { hasOwnName } from './constraint-names';
import { rebuildIndex, removeGlobalIndex, removeIndex } from './key-changes';
import { indexesOf, type WantedIndex, type WantedTable } from './wanted';

/** What the comparison of indexes needs to know about a table's past. */
export interface TableHistory {
  /** The name that an existing column has once this migration's renames are made. */
  newName(column: string | undefined): string;
  /** An existing column's name, and then those that it had before. */
  namesOf(column: string): string[];
  madeIndex(name: string): boolean;
}

/** The differences between the indexes of an existing table and those of its Model. */
export class IndexDifference {
  readonly #table: WantedTable;
  readonly #history: TableHistory;
  readonly #wanted: readonly WantedIndex[];
  readonly #actual: readonly ActualIndex[];
  /** The indexes that are named as Ravel names its own, and that no field wants. */
  readonly #unwanted: readonly ActualIndex[];
  /** The unique indexes that hold among all tenants, on fields that the Model has as unique within one. */
  readonly #tooStrict: readonly ActualIndex[];

  /** `idColumn` is the present name of the id's column. */
  constructor(table: WantedTable, actual: ActualTable, idColumn: string, history: TableHistory) {
    this.#table = table;
    this.#history = history;
    this.#wanted = indexesOf(table);
    this.#actual = actual.indexes;
    this.#unwanted = actual.indexes.filter(
      (index) =>
        this.#hasOwnName(index, idColumn) && !this.#wanted.some((each) => this.#isMadeFor(index, each)),
    );
    this.#tooStrict = actual.indexes.filter((index) => this.#isTooStrict(index, idColumn));
  }

  missing(): WantedIndex[] {
    const kept = this.#actual.filter((index) => !this.#isDropped(index) && !this.#tooStrict.includes(index));
    return this.#notCoveredBy(kept);
  }

  /** Rebuilds an invalid index that a field relies on, and offers to rebuild any other. */
  repairs(): Change[] {
    const uncovered = this.#notCoveredBy(this.#actual.filter((index) => !index.isInvalid));
    return this.#actual
      .filter((index) => index.isInvalid && !this.#isDropped(index))
      .map((index) => {
        const isNeeded = uncovered.some((wanted) => this.#covers(index, wanted));
        return rebuildIndex(this.#table, index, isNeeded ? 'alters' : 'risky');
      });
  }

  /** The indexes to drop together with a column. */
  ofColumn(name: string): ActualIndex[] {
    const [id] = this.#table.columns;
    return this.#unwanted.filter(({ columns }) => {
      const [first, ...rest] = columns[0] === this.#table.tenant?.name ? columns.slice(1) : columns;
      return first === name && rest.every((each) => each === id.name);
    });
  }

  /** Removes the unwanted indexes, apart from those that go with a removed column or that a foreign key needs. */
  removals(removedColumns: readonly string[], isForeignKey: (column: string) => boolean): Change[] {
    const withColumns = removedColumns.flatMap((name) => this.ofColumn(name));
    const ofOthers = this.#tooStrict.filter((index) => !this.#unwanted.includes(index));
    const own = this.#unwanted.flatMap((index) => {
      // MySQL won't leave a foreign key without an index.
      const isNeeded = isForeignKey(index.columns[0] ?? '') && this.#isLastOnItsColumn(index);
      if (isNeeded || withColumns.includes(index)) return [];
      const renamed = { ...index, columns: this.#newNamesIn(index) };
      if (this.#isDropped(index)) return removeIndex(this.#table, renamed, 'alters');
      // `sync models` may have made it, and a unique one refuses rows that the Model allows.
      return index.isUnique ? removeIndex(this.#table, renamed, 'optional') : [];
    });
    return [...own, ...ofOthers.map((index) => removeGlobalIndex(this.#table, index))];
  }

  /**
   * A name doesn't prove who made an index, so only one that an earlier migration made is dropped.
   * The exception is one that would refuse a tenant's row because of another tenant's.
   */
  #isDropped(index: ActualIndex): boolean {
    if (!this.#unwanted.includes(index)) return false;
    return this.#history.madeIndex(index.name) || this.#tooStrict.includes(index);
  }

  #isTooStrict(index: ActualIndex, idColumn: string): boolean {
    const tenant = this.#table.tenant?.name;
    if (tenant === undefined || !index.isUnique || index.columns.includes(idColumn)) return false;
    const whole = { ...index, isPartial: false };
    const unique = this.#wanted.filter(({ isUnique }) => isUnique);
    if (unique.some((wanted) => this.#covers(whole, wanted))) return false;
    return unique.some((wanted) => this.#covers({ ...whole, columns: [tenant, ...index.columns] }, wanted));
  }

  /** An index keeps its name when its columns are renamed, so their earlier names count too. */
  #hasOwnName(index: ActualIndex, idColumn: string): boolean {
    const names = [idColumn, ...index.columns].map((name) => this.#history.namesOf(name));
    const generations = Math.max(...names.map(({ length }) => length));
    for (let age = 0; age < generations; age++) {
      const [id = '', ...columns] = names.map((each) => each[age] ?? (each.at(-1) as string));
      if (hasOwnName(this.#table.name, id, { ...index, columns })) return true;
    }
    return false;
  }

  /** Whether this is the index to keep, of those that begin with a column which no wanted index begins with. */
  #isLastOnItsColumn(index: ActualIndex): boolean {
    const [first] = index.columns;
    if (this.#wanted.some(({ columns }) => columns[0] === this.#history.newName(first))) return false;
    const alike = this.#actual.filter(({ columns }) => columns[0] === first);
    return index === (alike.find(({ isUnique }) => !isUnique) ?? alike[0]);
  }

  #isMadeFor(actual: ActualIndex, wanted: WantedIndex): boolean {
    const [id] = this.#table.columns;
    const extraColumns = this.#newNamesIn(actual).slice(wanted.prefixLength);
    return (
      actual.isUnique === wanted.isUnique &&
      extraColumns.every((name) => name === id.name) &&
      this.#covers(actual, wanted)
    );
  }

  #notCoveredBy(indexes: readonly ActualIndex[]): WantedIndex[] {
    return this.#wanted.filter((wanted) => !indexes.some((index) => this.#covers(index, wanted)));
  }

  /** Whether an existing index does the work of a wanted one, whatever its name. */
  #covers(actual: ActualIndex, { columns, isUnique, prefixLength }: WantedIndex): boolean {
    if (actual.isPartial) return false;
    const names = this.#newNamesIn(actual);
    if (!isUnique) return columns.slice(0, prefixLength).every((name, index) => names[index] === name);
    return (
      actual.isUnique && names.length === columns.length && columns.every((name) => names.includes(name))
    );
  }

  #newNamesIn({ columns }: ActualIndex): string[] {
    return columns.map((name) => this.#history.newName(name));
  }
}
