import type { ActualColumn, ActualForeignKey, ActualTable, TableName } from '../catalog';
import { columnNameOf } from '../names';
import type { Policy } from '../row-security/policy';
import type { Change } from './change';
import { everywhere, typeChangeOf, type TypeChange } from './column-types';
import type { CatalogLookup } from './catalog-lookup';
import { IndexDifference } from './index-difference';
import * as keys from './key-changes';
import { fitRow } from './row-size';
import * as tables from './table-changes';
import type { WantedColumn, WantedTable } from './wanted';

/** What the app's earlier migrations did. `sync models` has none to go by. */
export interface MigrationSources {
  madeColumn(table: TableName, column: string): boolean;
  madeIndex(table: TableName, name: string): boolean;
  madeForeignKey(table: TableName, key: keys.ForeignKey): boolean;
  /** The policies of row security that they created, and have not dropped. */
  madePolicies(table: TableName): Policy[];
  /** The names that a column was renamed from, the latest first. */
  formerNames(table: TableName, column: string): string[];
  hasComment(start: string): boolean;
}

/** The differences between one existing table and its Model. `Difference` puts them in order. */
export class TableDifference {
  readonly #lookup: CatalogLookup;
  readonly #wanted: WantedTable;
  readonly #earlier: MigrationSources | undefined;
  readonly #indexes: IndexDifference;
  /** The existing column of each wanted one, under the name that it has before any renaming. */
  readonly #existing = new Map<WantedColumn, ActualColumn>();

  readonly actual: ActualTable;

  constructor(
    lookup: CatalogLookup,
    wanted: WantedTable,
    actual: ActualTable,
    earlier: MigrationSources | undefined,
  ) {
    this.#lookup = lookup;
    this.#wanted = wanted;
    this.actual = actual;
    this.#earlier = earlier;
    for (const column of wanted.columns) {
      const found = lookup.find(actual.columns, column.name) ?? (earlier && this.#underOldName(column));
      if (!found) continue;
      this.#existing.set(column, found);
      column.clauses = this.#clausesToKeep(found, column);
    }
    const changing = wanted.columns.filter((column) => this.#typeChangeOf(column) !== 'none');
    const kept = actual.columns.filter(
      (each) => !changing.some((column) => this.#existing.get(column) === each),
    );
    const keptTypes = kept.map(({ type }) => type);
    fitRow(wanted, changing, keptTypes);

    const [id] = wanted.columns;
    this.#indexes = new IndexDifference(wanted, actual, this.#existing.get(id)?.name ?? id.name, {
      newName: (column) => this.newName(column),
      namesOf: (column) => this.#namesOf(column),
      madeIndex: (name) => Boolean(earlier?.madeIndex(wanted, name)),
    });
  }

  /** The existing columns whose type a migration widens. */
  get widened(): string[] {
    return [...this.#existing]
      .filter(([column, { dependents }]) => this.#typeChangeOf(column) === 'widen' && !dependents)
      .map(([, { name }]) => name);
  }

  renames(): Change[] {
    return [...this.#existing]
      .filter(([column, { name }]) => !this.#lookup.isSame(column.name, name))
      .map(([column, { name }]) => tables.renameColumn(this.#wanted, name, column.name));
  }

  /** Changes of type, and of whether null is allowed. */
  alterations(): Change[] {
    return this.#wanted.columns.flatMap((column) => this.#alterationsOf(column));
  }

  /** New columns, indexes and foreign keys, and the repair of invalid indexes. */
  additions(): Change[] {
    const table = this.#wanted;
    const lookup = this.#lookup;
    const missing = this.#indexes.missing();
    const added = table.columns.filter((column) => column.field !== 'id' && !this.#existing.has(column));
    return [
      ...this.#indexes.repairs(),
      ...added.flatMap((column) => {
        const indexes = lookup.newIndexes(missing, added, column);
        const addition = tables.addColumn(table, lookup.newColumn(table, column), indexes);
        if (column.spec.optional || !tables.isAddedNullable(column)) return [addition];
        return [addition, tables.changeNull(table, column, column.types.mysql, false, 'risky')];
      }),
      ...lookup.newIndexes(missing, added).map((index) => keys.addIndex(table, index)),
      ...[...this.#existing].flatMap(([column, actual]) => this.#foreignKeyChanges(column, actual)),
    ];
  }

  /** The indexes and the columns that no field wants. */
  removals(): Change[] {
    const table = this.#wanted;
    const used = [...this.#existing.values()];
    const hasId = this.#existing.has(table.columns[0]);
    const unused = this.actual.columns.filter(
      (column) => !used.includes(column) && (hasId || !this.actual.primaryKey.includes(column.name)),
    );
    const keysOn = (column: string): keys.ForeignKey[] =>
      this.actual.foreignKeys
        .filter(({ columns }) => this.#lookup.isSame(columns[0], column))
        .map((key) => this.#lookup.existingKey(table, key));
    const unusedNames = unused.map(({ name }) => name);
    return [
      ...this.#indexes.removals(unusedNames, (column) => keysOn(column).length > 0),
      ...unused.flatMap((column) => [
        ...this.#allowNullInUnused(column),
        tables.removeColumn(table, column.name, this.#indexes.ofColumn(column.name), keysOn(column.name)),
      ]),
    ];
  }

  #alterationsOf(column: WantedColumn): Change[] {
    const table = this.#wanted;
    const actual = this.#existing.get(column);
    const typeChange = this.#typeChangeOf(column);
    const title = column.types[this.#lookup.dialect];
    const isId = column.field === 'id';
    if (!actual)
      return isId && !table.isJoinTable ? [tables.changeId(table, `it has no column ${column.name}`)] : [];
    if (isId && typeChange === 'convert')
      return [tables.changeId(table, `it is ${actual.type}, and the Model has ${title}`)];
    if (column.spec.generated === 'always') return [];

    const isNullable = isId ? actual.isNullable : Boolean(column.spec.optional);
    const to = { types: this.#lookup.typesKeepingCollation(actual, column.types), title };
    const nullChanges = (mysqlType: string): Change[] => {
      if (isNullable === actual.isNullable) return [];
      return [tables.changeNull(table, column, mysqlType, isNullable, isNullable ? 'alters' : 'risky')];
    };
    if (typeChange === 'widen')
      return [tables.changeType(table, column, actual, to, 'alters'), ...nullChanges(to.types.mysql)];
    // On MySQL each step states the whole column, so one that keeps the old type has to come first.
    const changes = nullChanges(this.#mysqlTypeOf(actual, column));
    if (typeChange === 'convert')
      changes.push(tables.changeType(table, column, { ...actual, isNullable }, to, 'risky'));
    return changes;
  }

  /** Until a column is removed, new rows have no value for it. A column that Ravel didn't make may be another program's. */
  #allowNullInUnused(actual: ActualColumn): Change[] {
    if (actual.isNullable || actual.filledBy) return [];
    const { name, type } = actual;
    const column: WantedColumn = {
      name,
      field: '',
      spec: { kind: 'text', column: name },
      types: everywhere(type),
      clauses: actual.clauses,
    };
    const effect = this.#earlier?.madeColumn(this.#wanted, name) ? 'alters' : 'risky';
    return [tables.changeNull(this.#wanted, column, this.#mysqlTypeOf(actual, column), true, effect)];
  }

  #foreignKeyChanges(column: WantedColumn, actual: ActualColumn): Change[] {
    const table = this.#wanted;
    const lookup = this.#lookup;
    const { reference } = column;
    const onColumn = this.actual.foreignKeys.filter(({ columns }) =>
      columns.some((name) => lookup.isSame(name, actual.name)),
    );
    const single = onColumn.filter(({ columns }) => columns.length === 1);
    const hadAction = this.#namesOf(actual.name).some((name) =>
      this.#earlier?.hasComment(keys.onDeleteCommentStart(table, name)),
    );
    const existing = (key: ActualForeignKey): keys.ForeignKey => ({
      ...lookup.existingKey(table, key),
      columns: [column.name],
    });
    // The database would go on deleting or changing rows for a relation that no Model has.
    if (!reference)
      return single
        .filter(({ onDelete }) => hadAction && onDelete !== 'restrict')
        .map((key) => keys.removeForeignKey(table, existing(key)));
    const toTarget = single.find(({ target }) => lookup.table(target) === lookup.table(reference.target));
    // An action that was added by hand stays, unless a relation gives `onDelete` or once did.
    const setsAction = reference.isDeclared || hadAction;
    if (toTarget && (toTarget.onDelete === reference.onDelete || !setsAction)) return [];
    // A key over several columns may be doing the relation's work.
    if (!toTarget && onColumn.length > single.length) return [];

    const found = toTarget ?? single[0];
    const old = found && existing(found);
    // A foreign key may fail on the rows that are there, and on SQLite it means copying the table.
    const isAskedFor = setsAction || (!old && lookup.dialect !== 'sqlite');
    // A key that refers to something else would be lost, so it is replaced only if a migration made it.
    const isSameTarget = toTarget && lookup.isSame(old?.targetColumns[0], reference.column);
    const losesKey = old && !isSameTarget && !this.#earlier?.madeForeignKey(table, old);
    const effect =
      isAskedFor && !losesKey && this.#typeChangeOf(column) !== 'convert' ? 'alters' : 'optional';
    // The old key gives the new one what a relation can't declare: its `on update`, and when it is checked.
    const key = { ...old, ...lookup.newKey(table, column, old?.name) } as keys.ForeignKey;
    return [keys.setForeignKey(table, key, old, effect)];
  }

  /** A step on MySQL states a whole column again. A default that a migration gave follows the Model, and the rest stays. */
  #clausesToKeep({ name, clauses }: ActualColumn, { spec }: WantedColumn): string | undefined {
    const isOnlyDefault = /^DEFAULT (?:'(?:[^']|'')*'|\S+|\(.*\))$/.test(clauses ?? '');
    const followsModel = isOnlyDefault && !spec.generated && this.#earlier?.madeColumn(this.#wanted, name);
    return followsModel ? undefined : clauses;
  }

  /** The column that a field had before it was given `column` or `naming`, or before it lost `naming`. */
  #underOldName({ field }: WantedColumn): ActualColumn | undefined {
    return [field, columnNameOf(field, 'snake_case')]
      .filter((name) => !this.#lookup.find(this.#wanted.columns, name))
      .map((name) => this.#lookup.find(this.actual.columns, name))
      .find((found) => found && ![...this.#existing.values()].includes(found));
  }

  /** The name that an existing column has once the renames are made. */
  newName(name: string | undefined): string {
    for (const [wanted, actual] of this.#existing) {
      if (this.#lookup.isSame(actual.name, name)) return wanted.name;
    }
    return name ?? '';
  }

  #typeChangeOf(column: WantedColumn): TypeChange {
    const actual = this.#existing.get(column);
    if (!actual) return 'convert';
    const { dialect } = this.#lookup;
    if (this.#lookup.exactType(actual) === column.types[dialect]) return 'none';
    const change = typeChangeOf(actual.type, column.types[dialect], column.spec, dialect);
    // Any whole number will do for an id, such as MySQL's unsigned ones.
    const isWhole =
      /^(?:tiny|small|medium|big)?int/.test(actual.type) && ['int', 'bigint'].includes(column.spec.kind);
    return change === 'convert' && column.field === 'id' && isWhole ? 'none' : change;
  }

  #mysqlTypeOf(actual: ActualColumn, column: WantedColumn): string {
    const isAsWanted = this.#lookup.dialect !== 'mysql' && actual.type === column.types[this.#lookup.dialect];
    return isAsWanted ? column.types.mysql : this.#lookup.exactType(actual);
  }

  /** A column's name, and then those that it had before. */
  #namesOf(column: string): string[] {
    return [column, ...(this.#earlier?.formerNames(this.#wanted, column) ?? [])];
  }
}
