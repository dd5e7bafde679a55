import type { Builder, Dialect } from '../../data/sql';
import {
  isUniqueIn,
  readCatalog,
  readColumnClauses,
  type ActualIndex,
  type ActualTable,
  type TableName,
} from '../catalog';
import type { Change } from './change';
import { DatabaseView } from './database-view';
import { suspendForeignKey } from './key-changes';
import { fitRow } from './row-size';
import { addColumn, addSchema, addTable } from './table-changes';
import { TableDifference, type Past } from './table-difference';
import { indexesOf, type WantedColumn, type WantedTable } from './wanted';

/** Whether a table is one that Ravel keeps for itself. */
export const isOwnTable = (name: string): boolean => /^ravel_\w+_v\d+(?:_lock)?$/i.test(name);

/** What has to change for a database to have the tables that its Models call for. */
export class Difference {
  readonly #view: DatabaseView;
  readonly #wanted: readonly WantedTable[];
  readonly #past: Past | undefined;

  /** Reads the database. It adjusts the types in `wanted` to what it finds there. */
  static async of(
    db: Builder,
    dialect: Dialect,
    wanted: readonly WantedTable[],
    past?: Past,
  ): Promise<Difference> {
    const catalog = await readCatalog(
      db,
      dialect,
      wanted.flatMap(({ schema }) => schema ?? []),
    );
    const view = new DatabaseView(dialect, catalog, wanted);
    // Only a migration changes an existing column.
    if (dialect === 'mysql' && past) {
      for (const table of wanted) {
        const actual = view.table(table);
        if (actual && table.isManaged) await readColumnClauses(db, actual);
      }
    }
    return new Difference(view, wanted, past);
  }

  private constructor(view: DatabaseView, wanted: readonly WantedTable[], past: Past | undefined) {
    this.#view = view;
    this.#wanted = wanted;
    this.#past = past;
  }

  /** In the order in which they have to be made. Call it once. */
  changes(): Change[] {
    const view = this.#view;
    const managed = this.#wanted.filter(({ name, isManaged }) => isManaged && !isOwnTable(name));
    for (const column of managed.flatMap(({ columns }) => columns)) this.#fitKeyToUnmanagedTable(column);
    const missing = managed.filter((table) => !view.table(table));
    const existing = managed.flatMap((table) => {
      const actual = view.table(table);
      return actual ? new TableDifference(view, table, actual, this.#past) : [];
    });
    const suspended = this.#keysOnWidenedColumns(existing);
    const schemas = new Set(missing.flatMap(({ schema }) => schema ?? []));
    return [
      ...suspended.map(([before]) => before),
      ...existing.flatMap((table) => [...table.renames(), ...table.alterations()]),
      ...suspended.map(([, after]) => after),
      ...[...schemas].filter((schema) => !view.catalog.schemas.includes(schema)).map(addSchema),
      ...this.#ofNewTables(missing),
      ...existing.flatMap((table) => [...table.repairs(), ...table.additions()]),
      ...existing.flatMap((table) => table.removals()),
    ];
  }

  /** The tables that no Model describes, each before those that it refers to. */
  strays(): TableName[] {
    const described = new Set(this.#wanted.map((table) => this.#view.table(table)));
    const strays = this.#view.catalog.tables.filter(
      (table) => table.kind === 'table' && !described.has(table) && !isOwnTable(table.name),
    );
    const [seen, ordered] = [new Set<ActualTable>(), [] as TableName[]];
    const visit = (table: ActualTable | undefined): void => {
      if (!table || seen.has(table) || !strays.includes(table)) return;
      seen.add(table);
      for (const { target } of table.foreignKeys) visit(this.#view.table(target));
      ordered.unshift(this.#view.nameOf(table));
    };
    strays.forEach(visit);
    return ordered;
  }

  /** A foreign key needs a real table with a unique id. MySQL also needs the key to have exactly the id's type. */
  #fitKeyToUnmanagedTable(column: WantedColumn): void {
    const [view, { reference }] = [this.#view, column];
    if (!reference || view.find(this.#wanted, reference.target.name)?.isManaged) return;
    const target = view.table(reference.target);
    const id = target?.kind === 'table' ? view.find(target.columns, reference.column) : undefined;
    if (!target || !id || !isUniqueIn(target, [id.name])) column.reference = undefined;
    else if (view.dialect === 'mysql') column.types = { ...column.types, mysql: view.exactType(id) };
  }

  #keysOnWidenedColumns(existing: readonly TableDifference[]): [Change, Change][] {
    const view = this.#view;
    const widened = new Map<ActualTable | undefined, string[]>(
      existing.map((each) => [each.actual, each.widened]),
    );
    const touches = (table: TableName, columns: readonly string[]): boolean =>
      columns.some((name) => widened.get(view.table(table))?.includes(name));
    const renamed = (table: TableName, columns: readonly string[]): string[] =>
      columns.map(
        (name) => existing.find(({ actual }) => actual === view.table(table))?.newName(name) ?? name,
      );
    return view.catalog.tables.flatMap((table) =>
      table.foreignKeys
        .filter((key) => touches(table, key.columns) || touches(key.target, key.targetColumns))
        .map((key) => {
          const [columns, targetColumns] = [
            renamed(table, key.columns),
            renamed(key.target, key.targetColumns),
          ];
          return suspendForeignKey(view.nameOf(table), {
            ...view.existingKey(table, key),
            columns,
            targetColumns,
          });
        }),
    );
  }

  /** Each table comes after those that it refers to. Where tables refer to each other, one gets its key afterwards. */
  #ofNewTables(missing: readonly WantedTable[]): Change[] {
    const [view, waiting] = [this.#view, [...missing]];
    const [tables, keys]: [Change[], Change[]] = [[], []];
    const blockedKeys = (table: WantedTable): WantedColumn[] =>
      table.columns.filter(({ reference }) =>
        waiting.some((other) => other !== table && other.name === reference?.target.name),
      );
    for (;;) {
      const table =
        waiting.find((each) => blockedKeys(each).length === 0) ??
        waiting.find((each) => blockedKeys(each).every(({ spec }) => spec.optional)) ??
        waiting.find((each) => !blockedKeys(each).includes(each.columns[0])) ??
        waiting[0];
      if (!table) return [...tables, ...keys];
      fitRow(table, table.columns, []);
      const blocked = blockedKeys(table);
      // An index is made with the last of its columns.
      const indexesWith = (column?: WantedColumn): ActualIndex[] =>
        indexesOf(table)
          .filter(({ columns }) => blocked.findLast(({ name }) => columns.includes(name)) === column)
          .map((index) => view.newIndex(index));
      const ready = table.columns.filter((column) => !blocked.includes(column));
      tables.push(
        addTable(
          table,
          ready.map((column) => view.newColumn(table, column)),
          indexesWith(),
        ),
      );
      for (const column of blocked)
        keys.push({
          ...addColumn(table, view.newColumn(table, column), indexesWith(column)),
          unfilled: undefined,
        });
      waiting.splice(waiting.indexOf(table), 1);
    }
  }
}
