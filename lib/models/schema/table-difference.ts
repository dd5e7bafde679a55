import type { ActualColumn, ActualForeignKey, ActualIndex, ActualTable, TableName } from '../catalog';
import { columnNameOf } from '../names';
import type { Change } from './change';
import { compareTypes, everywhere } from './column-types';
import { hasOwnName } from './constraint-names';
import type { DatabaseView } from './database-view';
import * as keys from './key-changes';
import { fitRow } from './row-size';
import * as tables from './table-changes';
import { indexesOf, type WantedColumn, type WantedIndex, type WantedTable } from './wanted';

/** What the app's earlier migrations did. `sync models` has none to go by. */
export interface Past {
  madeColumn(table: TableName, column: string): boolean;
  madeIndex(table: TableName, name: string): boolean;
  madeForeignKey(table: TableName, key: keys.ForeignKey): boolean;
  /** The names that a column was renamed from, the latest first. */
  formerNames(table: TableName, column: string): string[];
  hasRemark(start: string): boolean;
}

/** The differences between one existing table and its Model. `Difference` puts them in order. */
export class TableDifference {
  readonly #view: DatabaseView;
  readonly #wanted: WantedTable;
  readonly #past: Past | undefined;
  readonly #indexes: WantedIndex[];
  /** The indexes that are named as Ravel names its own, and that no field wants. */
  readonly #staleIndexes: ActualIndex[];
  /** The existing column of each wanted one, under the name that it has before any renaming. */
  readonly #existing = new Map<WantedColumn, ActualColumn>();

  readonly actual: ActualTable;

  constructor(view: DatabaseView, wanted: WantedTable, actual: ActualTable, past: Past | undefined) {
    [this.#view, this.#wanted, this.actual, this.#past] = [view, wanted, actual, past];
    for (const column of wanted.columns) {
      const found = view.find(actual.columns, column.name) ?? (past && this.#underOldName(column));
      if (!found) continue;
      this.#existing.set(column, found);
      column.clauses = this.#clausesToKeep(found, column);
    }
    const changing = wanted.columns.filter((column) => this.#verdictOn(column) !== 'suits');
    const kept = actual.columns.filter(
      (each) => !changing.some((column) => this.#existing.get(column) === each),
    );
    fitRow(
      wanted,
      changing,
      kept.map(({ type }) => type),
    );

    this.#indexes = indexesOf(wanted);
    this.#staleIndexes = actual.indexes.filter(
      (index) => this.#hasOwnName(index) && !this.#indexes.some((each) => this.#isMadeFor(index, each)),
    );
  }

  /** The existing columns whose type a migration widens. */
  get widened(): string[] {
    return [...this.#existing]
      .filter(([column, { dependents }]) => this.#verdictOn(column) === 'widen' && !dependents)
      .map(([, { name }]) => name);
  }

  renames(): Change[] {
    return [...this.#existing]
      .filter(([column, { name }]) => !this.#view.isSame(column.name, name))
      .map(([column, { name }]) => tables.renameColumn(this.#wanted, name, column.name));
  }

  /** Changes of type, and of whether null is allowed. */
  alterations(): Change[] {
    const [table, { dialect }] = [this.#wanted, this.#view];
    return table.columns.flatMap((column) => {
      const [actual, verdict, title] = [
        this.#existing.get(column),
        this.#verdictOn(column),
        column.types[dialect],
      ];
      if (!actual && table.isJoinTable) return [];
      if (column.field === 'id' && verdict === 'change')
        return [
          tables.changeId(
            table,
            actual ? `it is ${actual.type}, and the Model has ${title}` : `it has no column ${column.name}`,
          ),
        ];
      if (!actual || column.spec.generated === 'always') return [];
      const isNullable = column.field === 'id' ? actual.isNullable : !!column.spec.optional;
      const to = { types: this.#view.typesKeepingCollation(actual, column.types), title };
      const nulls = (type: string): Change[] =>
        isNullable === actual.isNullable
          ? []
          : [tables.changeNull(table, column, type, isNullable, isNullable ? 'alters' : 'risky')];
      if (verdict === 'widen')
        return [tables.changeType(table, column, actual, to, 'alters'), ...nulls(to.types.mysql)];
      // On MySQL each step states the whole column, so one that keeps the old type has to come first.
      const first = nulls(this.#mysqlTypeOf(actual, column));
      return verdict === 'suits'
        ? first
        : [...first, tables.changeType(table, column, { ...actual, isNullable }, to, 'risky')];
    });
  }

  /** Rebuilds an invalid index that a field relies on, and offers to rebuild any other. */
  repairs(): Change[] {
    const { indexes } = this.actual;
    const unserved = this.#indexes.filter(
      (wanted) => !indexes.some((index) => !index.isInvalid && this.#serves(index, wanted)),
    );
    return indexes
      .filter((index) => index.isInvalid && !this.#isDropped(index))
      .map((index) => {
        const isNeeded = unserved.some((wanted) => this.#serves(index, wanted));
        return keys.rebuildIndex(this.#wanted, index, isNeeded ? 'alters' : 'risky');
      });
  }

  /** New columns, indexes and foreign keys. */
  additions(): Change[] {
    const [table, view] = [this.#wanted, this.#view];
    const usable = this.actual.indexes.filter((index) => !this.#isDropped(index));
    const missing = this.#indexes.filter((index) => !usable.some((each) => this.#serves(each, index)));
    const added = table.columns.filter((column) => column.field !== 'id' && !this.#existing.has(column));
    // An index is made with the last new column that it holds.
    const indexesWith = (column: WantedColumn | undefined): ActualIndex[] =>
      missing
        .filter(({ columns }) => added.findLast(({ name }) => columns.includes(name)) === column)
        .map((index) => view.newIndex(index));
    return [
      ...added.flatMap((column) => {
        const addition = tables.addColumn(table, view.newColumn(table, column), indexesWith(column));
        if (column.spec.optional || !tables.isAddedNullable(column)) return [addition];
        return [addition, tables.changeNull(table, column, column.types.mysql, false, 'risky')];
      }),
      ...indexesWith(undefined).map((index) => keys.addIndex(table, index)),
      ...[...this.#existing].flatMap(([column, actual]) => this.#ofForeignKey(column, actual)),
    ];
  }

  /** Ravel's indexes that no field wants, and the columns that none does. */
  removals(): Change[] {
    const [table, view] = [this.#wanted, this.#view];
    const used = [...this.#existing.values()];
    const hasId = this.#existing.has(table.columns[0]);
    const leftovers = this.actual.columns.filter(
      (column) => !used.includes(column) && (hasId || !this.actual.primaryKey.includes(column.name)),
    );
    const keysOn = (column: string | undefined): keys.ForeignKey[] =>
      this.actual.foreignKeys
        .filter(({ columns }) => view.isSame(columns[0], column))
        .map((key) => view.existingKey(table, key));
    const indexesOn = ({ name }: ActualColumn): ActualIndex[] =>
      this.#staleIndexes.filter(
        ({ columns }) =>
          columns[0] === name && columns.slice(1).every((each) => each === table.columns[0].name),
      );

    const stale = this.#staleIndexes.filter((index) => {
      const [first] = index.columns;
      // MySQL won't leave a foreign key without an index.
      const isNeeded = keysOn(first).length > 0 && this.#isLastIndexOn(index);
      return !isNeeded && !leftovers.flatMap(indexesOn).includes(index);
    });
    return [
      ...stale.flatMap((index) => {
        const renamed = { ...index, columns: index.columns.map((name) => this.newName(name)) };
        if (this.#isDropped(index)) return keys.removeIndex(table, renamed, 'alters');
        // `sync models` may have made it, and it refuses rows that the Model allows.
        return index.isUnique ? keys.removeIndex(table, renamed, 'optional') : [];
      }),
      ...leftovers.flatMap((column) => [
        ...this.#ofRequiredLeftover(column),
        tables.removeColumn(table, column.name, indexesOn(column), keysOn(column.name)),
      ]),
    ];
  }

  /** Until a column is removed, new rows have no value for it. A column that Ravel didn't make may be another program's. */
  #ofRequiredLeftover(actual: ActualColumn): Change[] {
    if (actual.isNullable || actual.filledBy) return [];
    const { name, type } = actual;
    const column: WantedColumn = {
      name,
      field: '',
      spec: { kind: 'text', column: name },
      types: everywhere(type),
      clauses: actual.clauses,
    };
    const effect = this.#past?.madeColumn(this.#wanted, name) ? 'alters' : 'risky';
    return [tables.changeNull(this.#wanted, column, this.#mysqlTypeOf(actual, column), true, effect)];
  }

  #ofForeignKey(column: WantedColumn, actual: ActualColumn): Change[] {
    const [table, view, { reference }] = [this.#wanted, this.#view, column];
    const onColumn = this.actual.foreignKeys.filter(({ columns }) =>
      columns.some((name) => view.isSame(name, actual.name)),
    );
    const single = onColumn.filter(({ columns }) => columns.length === 1);
    const hadAction = this.#namesOf(actual.name).some((name) =>
      this.#past?.hasRemark(keys.onDeleteRemark(table, name)),
    );
    const existing = (key: ActualForeignKey): keys.ForeignKey => ({
      ...view.existingKey(table, key),
      columns: [column.name],
    });
    // The database would go on deleting or changing rows for a relation that no Model has.
    if (!reference)
      return single
        .filter(({ onDelete }) => hadAction && onDelete !== 'restrict')
        .map((key) => keys.removeForeignKey(table, existing(key)));
    const toTarget = single.find(({ target }) => view.table(target) === view.table(reference.target));
    const found = toTarget ?? single[0];
    // An action that was added by hand stays, unless a relation gives `onDelete` or once did.
    const setsAction = reference.isDeclared || hadAction;
    if (toTarget ? toTarget.onDelete === reference.onDelete || !setsAction : onColumn.length > single.length)
      return [];

    const old = found && existing(found);
    // A foreign key may fail on the rows that are there, and on SQLite it means copying the table.
    const isAskedFor = setsAction || (!old && view.dialect !== 'sqlite');
    // A key that refers to something else would be lost, so it is replaced only if a migration made it.
    const isSameTarget = toTarget && view.isSame(old?.targetColumns[0], reference.column);
    const losesKey = old && !isSameTarget && !this.#past?.madeForeignKey(table, old);
    const effect = isAskedFor && !losesKey && this.#verdictOn(column) !== 'change' ? 'alters' : 'optional';
    // The old key gives the new one what a relation can't declare: its `on update`, and when it is checked.
    const key = { ...old, ...view.newKey(table, column, old?.name) } as keys.ForeignKey;
    return [keys.setForeignKey(table, key, old, effect)];
  }

  /** Whether the migration drops an index. Its name proves nothing, so an earlier migration must have made it. */
  #isDropped(index: ActualIndex): boolean {
    return this.#staleIndexes.includes(index) && Boolean(this.#past?.madeIndex(this.#wanted, index.name));
  }

  /** A step on MySQL states a whole column again. A default that a migration gave follows the Model, and the rest stays. */
  #clausesToKeep({ name, clauses }: ActualColumn, { spec }: WantedColumn): string | undefined {
    const isOnlyDefault = /^DEFAULT (?:'(?:[^']|'')*'|\S+|\(.*\))$/.test(clauses ?? '');
    const followsModel = isOnlyDefault && !spec.generated && this.#past?.madeColumn(this.#wanted, name);
    return followsModel ? undefined : clauses;
  }

  /** The column that a field had before it was given `column` or `naming`, or before it lost `naming`. */
  #underOldName({ field }: WantedColumn): ActualColumn | undefined {
    return [field, columnNameOf(field, 'snake_case')]
      .filter((name) => !this.#view.find(this.#wanted.columns, name))
      .map((name) => this.#view.find(this.actual.columns, name))
      .find((found) => found && ![...this.#existing.values()].includes(found));
  }

  /** The name that an existing column has once the renames are made. */
  newName(name: string | undefined): string {
    return (
      [...this.#existing].find(([, actual]) => this.#view.isSame(actual.name, name))?.[0].name ?? name ?? ''
    );
  }

  #verdictOn(column: WantedColumn): ReturnType<typeof compareTypes> {
    const [actual, { dialect }] = [this.#existing.get(column), this.#view];
    if (!actual) return 'change';
    if (this.#view.exactType(actual) === column.types[dialect]) return 'suits';
    const verdict = compareTypes(actual.type, column.types[dialect], column.spec, dialect);
    // Any whole number will do for an id, such as MySQL's unsigned ones.
    const isWhole =
      /^(?:tiny|small|medium|big)?int/.test(actual.type) && ['int', 'bigint'].includes(column.spec.kind);
    return verdict === 'change' && column.field === 'id' && isWhole ? 'suits' : verdict;
  }

  #mysqlTypeOf(actual: ActualColumn, column: WantedColumn): string {
    const isAsWanted = this.#view.dialect !== 'mysql' && actual.type === column.types[this.#view.dialect];
    return isAsWanted ? column.types.mysql : this.#view.exactType(actual);
  }

  /** An index keeps its name when its columns are renamed, so their earlier names count too. */
  #hasOwnName(index: ActualIndex): boolean {
    const [id] = this.#wanted.columns;
    const names = [this.#existing.get(id)?.name ?? id.name, ...index.columns].map((name) =>
      this.#namesOf(name),
    );
    const ages = Array.from({ length: Math.max(...names.map(({ length }) => length)) }, (_, age) => age);
    return ages.some((age) => {
      const [idName = '', ...columns] = names.map((each) => each[age] ?? (each.at(-1) as string));
      return hasOwnName(this.#wanted.name, idName, { ...index, columns });
    });
  }

  /** A column's name, and then those that it had before. */
  #namesOf(column: string): string[] {
    return [column, ...(this.#past?.formerNames(this.#wanted, column) ?? [])];
  }

  /** Whether this is the index to keep, of those that begin with a column which no wanted index begins with. */
  #isLastIndexOn(index: ActualIndex): boolean {
    const [first] = index.columns;
    if (this.#indexes.some(({ columns }) => columns[0] === this.newName(first))) return false;
    const alike = this.actual.indexes.filter(({ columns }) => columns[0] === first);
    return index === (alike.find(({ isUnique }) => !isUnique) ?? alike[0]);
  }

  #isMadeFor(actual: ActualIndex, wanted: WantedIndex): boolean {
    const hasNoMore = actual.columns
      .slice(wanted.needed)
      .every((name) => this.newName(name) === this.#wanted.columns[0].name);
    return actual.isUnique === wanted.isUnique && hasNoMore && this.#serves(actual, wanted);
  }

  /** An index that was made by hand will do, whatever its name. */
  #serves(actual: ActualIndex, { columns, isUnique, needed }: WantedIndex): boolean {
    const names = actual.columns.map((name) => this.newName(name));
    if (actual.isPartial) return false;
    if (!isUnique) return columns.slice(0, needed).every((name, place) => names[place] === name);
    return (
      actual.isUnique && names.length === columns.length && columns.every((name) => names.includes(name))
    );
  }
}
