import { constraintName, type Dialect } from '../../data/sql';
import type {
  ActualColumn,
  ActualForeignKey,
  ActualIndex,
  ActualTable,
  Catalog,
  TableName,
} from '../catalog';
import { sizeOf, type ColumnTypes } from './column-types';
import { candidateNames, FreeNames } from './constraint-names';
import type { ForeignKey } from './key-changes';
import type { NewColumn } from './table-changes';
import type { WantedColumn, WantedIndex, WantedTable } from './wanted';

const OWN_COLLATION = /^(?:utf8mb4_(?:nopad|0900)_bin|pg_catalog\."C")$/;

/** Looks things up in a catalog as its database would, and chooses names for new indexes and keys. */
export class CatalogLookup {
  readonly #names: FreeNames;

  constructor(
    readonly dialect: Dialect,
    readonly catalog: Catalog,
    wanted: readonly WantedTable[],
  ) {
    const existing = catalog.tables.flatMap((table) => [table, ...table.indexes, ...table.foreignKeys]);
    this.#names = new FreeNames([...existing, ...wanted].flatMap(({ name }) => name ?? []));
  }

  /** MySQL and SQLite ignore letter case in names. */
  isSame(a: string | undefined, b: string | undefined): boolean {
    return this.dialect === 'postgres' ? a === b : a?.toLowerCase() === b?.toLowerCase();
  }

  find<T extends { name: string }>(among: readonly T[], name: string): T | undefined {
    return among.find((each) => this.isSame(each.name, name));
  }

  table({ schema, name }: TableName): ActualTable | undefined {
    const isThere = (table: ActualTable): boolean =>
      schema === undefined || this.dialect === 'sqlite' ? table.isDefault : this.isSame(table.schema, schema);
    return this.catalog.tables.find((table) => this.isSame(table.name, name) && isThere(table));
  }

  /** A table's name as a migration should write it: without the schema, if the connection finds it so. */
  nameOf(table: TableName): TableName {
    return { schema: this.table(table)?.isDefault ? undefined : table.schema, name: table.name };
  }

  /** A column's type in full, for MySQL to state again without changing it. */
  exactType({ declared, type, collation }: ActualColumn): string {
    if (this.dialect !== 'mysql') return type;
    const isOurs = collation
      ? OWN_COLLATION.test(collation) && /^(?:varchar|longtext)/.test(declared)
      : /^(?:(?:big)?int(?:\(\d+\))?|tinyint\(1\)|double|json|date|datetime\(3\))$/.test(declared);
    return isOurs ? type : declared + (collation ? ` collate ${collation}` : '');
  }

  /** The types to change a column to. Text keeps a collation that Ravel didn't give it, and so its order and equality. */
  typesKeepingCollation({ collation }: ActualColumn, types: ColumnTypes): ColumnTypes {
    const type = types[this.dialect];
    if (!collation || OWN_COLLATION.test(collation) || sizeOf(type).family !== 'text') return types;
    const name = this.dialect === 'mysql' && type === 'text' ? 'longtext' : type;
    return { ...types, [this.dialect]: `${name} collate ${collation}` };
  }

  existingKey(table: TableName, key: ActualForeignKey): ForeignKey {
    const name = key.name ?? constraintName(table.name, key.columns.join('_'), 'fkey');
    const targetColumns =
      key.targetColumns.length > 0 ? key.targetColumns : (this.table(key.target)?.primaryKey ?? []);
    return { ...key, name, targetColumns, target: this.nameOf(key.target) };
  }

  /** The foreign key that a column should have. It takes a free name, unless it is given one. */
  newKey(table: TableName, { name: column, reference }: WantedColumn, name?: string): ForeignKey | undefined {
    if (!reference) return undefined;
    name ??= this.#names.take(candidateNames(table.name, [column], 'fkey'));
    return { ...reference, name, columns: [column], targetColumns: [reference.column] };
  }

  newColumn(table: TableName, column: WantedColumn): NewColumn {
    return { ...column, key: this.newKey(table, column) };
  }

  /**
   * Names the indexes to create right after `column` is added. An index waits for the last of the `added` columns
   * that it holds. Without `column`, this gives those that hold none of them.
   */
  newIndexes(
    indexes: readonly WantedIndex[],
    added: readonly WantedColumn[],
    column?: WantedColumn,
  ): ActualIndex[] {
    return indexes
      .filter(({ columns }) => added.findLast(({ name }) => columns.includes(name)) === column)
      .map(({ columns, isUnique, names }) => ({ name: this.#names.take(names), columns, isUnique }));
  }
}
