import type { Builder, Dialect } from '../../data/sql';
import { isUniqueIn, readCatalog, readColumnClauses, type ActualTable, type TableName } from '../catalog';
import type { Change } from './change';
import { CatalogLookup } from './catalog-lookup';
import { suspendForeignKey } from './key-changes';
import { policyChanges, policyChangesAfter } from './policy-changes';
import { fitRow } from './row-size';
import { addColumn, addSchema, addTable } from './table-changes';
import { TableDifference, type MigrationSources } from './table-difference';
import { indexesOf, type WantedColumn, type WantedTable } from './wanted';

/** Whether a table is one that Ravel keeps for itself. */
export const isOwnTable = (name: string): boolean => /^ravel_\w+_v\d+(?:_lock)?$/i.test(name);

/** What has to change for a database to have the tables that its Models call for. */
export class Difference {
  readonly #lookup: CatalogLookup;
  readonly #wanted: readonly WantedTable[];
  readonly #earlier: MigrationSources | undefined;

  /** Reads the database. It adjusts the types in `wanted` to what it finds there. */
  static async of(
    db: Builder,
    dialect: Dialect,
    wanted: readonly WantedTable[],
    earlier?: MigrationSources,
  ): Promise<Difference> {
    const catalog = await readCatalog(
      db,
      dialect,
      wanted.flatMap(({ schema }) => schema ?? []),
    );
    const lookup = new CatalogLookup(dialect, catalog, wanted);
    // Only a migration changes an existing column.
    if (dialect === 'mysql' && earlier) {
      for (const table of wanted) {
        const actual = lookup.table(table);
        if (actual && table.isManaged) await readColumnClauses(db, actual);
      }
    }
    return new Difference(lookup, wanted, earlier);
  }

  private constructor(
    lookup: CatalogLookup,
    wanted: readonly WantedTable[],
    earlier: MigrationSources | undefined,
  ) {
    this.#lookup = lookup;
    this.#wanted = wanted;
    this.#earlier = earlier;
  }

  /** In the order in which they have to be made. Call it once. */
  changes(): Change[] {
    const lookup = this.#lookup;
    const managed = this.#wanted.filter(({ name, isManaged }) => isManaged && !isOwnTable(name));
    for (const column of managed.flatMap(({ columns }) => columns)) this.#fitKeyToUnmanagedTable(column);
    const missing = managed.filter((table) => !lookup.table(table));
    const existing = managed.flatMap((table) => {
      const actual = lookup.table(table);
      return actual ? new TableDifference(lookup, table, actual, this.#earlier) : [];
    });
    const suspended = this.#keysOnWidenedColumns(existing);
    const schemas = new Set(missing.flatMap(({ schema }) => schema ?? []));
    return [
      ...suspended.map(([before]) => before),
      ...existing.flatMap((table) => [...table.renames(), ...table.alterations()]),
      ...suspended.map(([, after]) => after),
      ...[...schemas].filter((schema) => !lookup.catalog.schemas.includes(schema)).map(addSchema),
      ...this.#newTables(missing),
      ...existing.flatMap((table) => table.additions()),
      ...existing.flatMap((table) => table.removals()),
      ...managed.flatMap((table) => this.#policyChanges(table)),
    ];
  }

  /** The tables that no Model describes, each before those that it refers to. */
  tablesWithoutModels(): TableName[] {
    const described = new Set(this.#wanted.map((table) => this.#lookup.table(table)));
    const unmodelled = this.#lookup.catalog.tables.filter(
      (table) => table.kind === 'table' && !described.has(table) && !isOwnTable(table.name),
    );
    const seen = new Set<ActualTable>();
    const ordered: TableName[] = [];
    const visit = (table: ActualTable | undefined): void => {
      if (!table || seen.has(table) || !unmodelled.includes(table)) return;
      seen.add(table);
      for (const { target } of table.foreignKeys) visit(this.#lookup.table(target));
      ordered.unshift(this.#lookup.nameOf(table));
    };
    unmodelled.forEach(visit);
    return ordered;
  }

  #policyChanges(table: WantedTable): Change[] {
    if (this.#lookup.dialect === 'postgres') return policyChanges(table, this.#lookup.table(table));
    return this.#earlier ? policyChangesAfter(table, this.#earlier) : [];
  }

  /** A foreign key needs a real table with a unique id. MySQL also needs the key to have exactly the id's type. */
  #fitKeyToUnmanagedTable(column: WantedColumn): void {
    const lookup = this.#lookup;
    const { reference } = column;
    if (!reference || lookup.find(this.#wanted, reference.target.name)?.isManaged) return;
    const target = lookup.table(reference.target);
    const id = target?.kind === 'table' ? lookup.find(target.columns, reference.column) : undefined;
    if (!target || !id || !isUniqueIn(target, [id.name])) column.reference = undefined;
    else if (lookup.dialect === 'mysql') column.types = { ...column.types, mysql: lookup.exactType(id) };
  }

  #keysOnWidenedColumns(existing: readonly TableDifference[]): [Change, Change][] {
    const lookup = this.#lookup;
    const widened = new Map<ActualTable | undefined, string[]>(
      existing.map((each) => [each.actual, each.widened]),
    );
    const touches = (table: TableName, columns: readonly string[]): boolean =>
      columns.some((name) => widened.get(lookup.table(table))?.includes(name));
    const renamed = (table: TableName, columns: readonly string[]): string[] =>
      columns.map(
        (name) => existing.find(({ actual }) => actual === lookup.table(table))?.newName(name) ?? name,
      );
    return lookup.catalog.tables.flatMap((table) =>
      table.foreignKeys
        .filter((key) => touches(table, key.columns) || touches(key.target, key.targetColumns))
        .map((key) =>
          suspendForeignKey(lookup.nameOf(table), {
            ...lookup.existingKey(table, key),
            columns: renamed(table, key.columns),
            targetColumns: renamed(key.target, key.targetColumns),
          }),
        ),
    );
  }

  /** Each table comes after those that it refers to. Where tables refer to each other, one gets its key afterwards. */
  #newTables(missing: readonly WantedTable[]): Change[] {
    const lookup = this.#lookup;
    const waiting = [...missing];
    const tables: Change[] = [];
    const keys: Change[] = [];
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
      const indexes = indexesOf(table);
      const ready = table.columns.filter((column) => !blocked.includes(column));
      const columns = ready.map((column) => lookup.newColumn(table, column));
      tables.push(addTable(table, columns, lookup.newIndexes(indexes, blocked)));
      for (const column of blocked) {
        const addition = addColumn(
          table,
          lookup.newColumn(table, column),
          lookup.newIndexes(indexes, blocked, column),
        );
        // The table is new, so it has no rows to fill.
        keys.push({ ...addition, unfilled: undefined });
      }
      waiting.splice(waiting.indexOf(table), 1);
    }
  }
}
