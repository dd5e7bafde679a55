// What `ravel generate models` does: it reads a database, and gives the source of a Model for each table.
import { internalsOf } from '../../app/built-ins';
import type { Ravel } from '../../app/ravel';
import { builderOn, type Builder, type Dialect } from '../../data/sql';
import { readCatalog, type ActualTable, type Catalog } from '../catalog';
import { Models } from '../models';
import { isSqlName, SQL_NAME_RULE } from '../names';
import { CatalogLookup } from '../schema/catalog-lookup';
import { isOwnTable } from '../schema/difference';
import { planModel, planOfExisting, whyNoId } from './model-plan';
import { withMysqlValueTypes } from './mysql-values';
import { labelOf, type LeaveOut, type ModelPlan } from './plan';
import { RelationPlanner } from './relation-plans';
import { sourceOf, type SourceOptions } from './source';
import { withSqliteValueTypes } from './sqlite-values';

/** Where a table's Model goes. */
export interface ModelFile {
  readonly file: string;
  readonly className: string;
  /** Why no Model can be written there, if that is so. */
  readonly obstacle?: string | undefined;
}

export interface GenerateOptions extends SourceOptions {
  /** It is called once for each table that can have a Model. */
  readonly fileFor: (table: string) => ModelFile;
}

export interface GeneratedModels {
  /** The source of each Model, by its file. */
  readonly sources: Map<string, string>;
  /** What has no part in the Models, each with the reason. */
  readonly leftOut: string[];
}

const WHY_NO_MODEL: Record<ActualTable['kind'], string | undefined> = {
  table: undefined,
  view: 'a view has no primary key. If one of its columns is unique, write its Model by hand',
  partition: 'its rows are reached through the table that it is a partition of',
  'virtual table': 'it is a virtual table',
  internal: 'it belongs to an extension or to a virtual table',
};

async function readTables(db: Builder, dialect: Dialect): Promise<Catalog> {
  const catalog = await readCatalog(db, dialect, 'all');
  const tables: ActualTable[] = [];
  for (const table of catalog.tables) {
    if (dialect === 'postgres' || table.kind !== 'table') tables.push(table);
    else if (dialect === 'mysql') tables.push(await withMysqlValueTypes(db, table));
    else tables.push(await withSqliteValueTypes(db, table));
  }
  // Of two tables with one name, the one that the connection finds without a schema gets the Model.
  return { ...catalog, tables: tables.sort((a, b) => Number(b.isDefault) - Number(a.isDefault)) };
}

function whyNotUsable({ kind, name, schema, isDefault }: ActualTable): string | undefined {
  if (isOwnTable(name)) return 'Ravel keeps it for itself';
  const isNamed = isSqlName(name) && (isDefault || isSqlName(schema));
  return (
    WHY_NO_MODEL[kind] ?? (isNamed ? undefined : `a table's name and its schema's must have ${SQL_NAME_RULE}`)
  );
}

/** Reads the database of an app that is wired. It changes nothing, there or on disk. */
export async function generateModels(app: Ravel, options: GenerateOptions): Promise<GeneratedModels> {
  const caller = 'ravel generate models';
  const appModels = Models.of(app, caller);
  const { provider, dialect, definitions } = appModels.databaseOf(options.provider, caller);
  const catalog = await internalsOf(app, caller).transactions.db.scoped(
    provider.name,
    { readOnly: true },
    ({ transaction }) => readTables(builderOn(dialect, transaction[provider.name]), dialect),
  );
  const lookup = new CatalogLookup(dialect, catalog, []);
  const leftOut: string[] = [];
  const leaveOut: LeaveOut = (what, reason) => leftOut.push(`${what}: ${reason}.`);
  const leaveTable = (table: ActualTable, reason: string): void =>
    leaveOut(`the ${table.kind === 'view' ? 'view' : 'table'} ${labelOf(table)}`, reason);

  const existing = new Map(
    definitions.map((each) => [lookup.table({ schema: each.schema, name: each.table }), each]),
  );
  const files = new Map<ModelPlan, ModelFile>();
  const models: ModelPlan[] = [];
  const withoutId: ActualTable[] = [];
  for (const table of catalog.tables) {
    const definition = existing.get(table);
    const isNameTaken = appModels.has(table.name) || models.some((model) => model.table.name === table.name);
    const reason =
      whyNotUsable(table) ??
      (isNameTaken ? 'another table of that name has a Model, and a name can have only one' : undefined);
    if (definition?.table === table.name) models.push(planOfExisting(table, definition));
    if (definition || reason) {
      leaveTable(table, definition ? 'the app has a Model for it already' : (reason as string));
      continue;
    }
    const model = planModel(table, dialect, leaveOut);
    const file = model && options.fileFor(table.name);
    if (!file) withoutId.push(table);
    else if (file.obstacle) leaveTable(table, file.obstacle);
    else {
      models.push(model);
      files.set(model, file);
    }
  }

  const planner = new RelationPlanner(lookup, models, leaveOut);
  for (const model of models) planner.relate(model);
  for (const { table } of models) planner.addManyToMany(table);
  for (const table of withoutId) if (!planner.addManyToMany(table)) leaveTable(table, whyNoId(table));
  const sources = new Map(
    Array.from(files, ([model, { file, className }]) => [file, sourceOf(model, className, options)]),
  );
  return { sources, leftOut };
}
