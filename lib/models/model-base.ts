import type { Kysely } from 'kysely';
import { constructionOf } from '../../decorators/construction';
import { UsageError } from '../../decorators/usage-error';
import { Module } from '../app/components';
import { seenAs, type ChangeType } from './changes';
import { definitionOf, type Definition } from './definition';
import { Models } from './models';
import { queryOf } from './kysely';
import { withId } from './query/conditions';
import { matcherOf } from './query/match';
import { parseSort } from './query/sort';
import { parseWhere } from './query/where';
import type {
  Conditions,
  FieldName,
  IncludePath,
  IncludeTree,
  ListOptions,
  Loaded,
  ReadOptions,
  RelationName,
} from './read-types';
import { LIST_OPTIONS, optionsOf, parseReadFlags, READ_OPTIONS } from './read/options';
import { parseCount, parseProjection } from './read/projection';
import { countRows, readRows } from './read/read';
import type { Table } from './table';
import type { CreateValues, Schema, Shape, UpdateValues } from './types';
import { createRows, deleteRow, deleteRows, restoreRow, updateRow } from './write/operations';

// A symbol, so that it can't clash with a member of an app's class.
const TABLE = Symbol.for('ravel.model.table');

/** @internal The table of a Model. `caller` names the function that was given it. */
export function tableOf(model: unknown, caller = 'A method'): Table {
  if (!definitionOf((model as object | undefined)?.constructor))
    throw new UsageError(
      'RAVEL_BAD_ARGUMENT',
      `${caller} takes a Model first: the instance that is injected.`,
    );
  const table = (model as { [TABLE]?: Table })[TABLE];
  if (table) return table;
  throw new UsageError(
    'RAVEL_NO_APP',
    `${(model as object).constructor.name} has no database, since no app constructed it. Register it with an app, or in a unit test stub its methods.`,
  );
}

/** The options of `create`. */
export interface CreateOptions<S extends Shape> {
  /** The fields of a unique index. A row that has the same values for them is updated instead. */
  onConflict?: readonly (keyof S['stored'] & string)[] | undefined;
}

/** The methods of a Model. Each uses the current transaction if there is one. */
export class ModelBase<Name extends string, S extends Shape> extends Module {
  /** This property is never set. It exists to carry the Model's types. */
  declare readonly $shape: S;

  constructor() {
    super();
    if (!constructionOf(this)) return;
    const table = Models.of(this.app, 'A Model').tableOf(definitionOf(this.constructor) as Definition);
    Object.defineProperty(this, TABLE, { value: table });
  }

  /** A Kysely instance. Its statements join the current transaction, but are not validated and emit nothing. */
  get query(): Kysely<Schema<Name, S>> {
    return queryOf(tableOf(this).database) as unknown as Kysely<Schema<Name, S>>;
  }

  /**
   * Inserts a row. Invalid values give 400, and a clash gives 409.
   *
   * @example
   * ```ts
   * import { field, Model } from 'ravel/models';
   *
   * export class Tags extends Model('tags', { name: field.string({ unique: true }) }) {
   *   named(name: string) {
   *     return this.create({ name }, { onConflict: ['name'] });
   *   }
   * }
   * ```
   */
  create(values: CreateValues<S>, options?: CreateOptions<S>): Promise<S['row']>;
  // The type parameter is erased when an override is checked, so one that takes a single row compiles.
  /** Inserts rows, all or none. */
  create<Many = unknown>(
    values: readonly CreateValues<S>[] & NoInfer<Many>,
    options?: CreateOptions<S>,
  ): Promise<S['row'][] & NoInfer<Many>>;
  async create(values: unknown, options?: unknown): Promise<unknown> {
    // A number is the index that `list.map(create)` passes.
    const { onConflict } = optionsOf('create', typeof options === 'number' ? {} : options, ['onConflict']);
    return createRows(tableOf(this), values, onConflict);
  }

  /** The row with this id. It throws a 404 if there is none. */
  async get<
    const Paths extends IncludePath<S> = never,
    const Picked extends FieldName<S> = never,
    const Counted extends RelationName<S> = never,
    const Tree extends IncludeTree<S> = never,
  >(
    id: number | string,
    options: ReadOptions<S, Paths, Picked, Counted, Tree> = {},
  ): Promise<Loaded<S, NoInfer<Paths>, NoInfer<Picked>, NoInfer<Counted>, NoInfer<Tree>>> {
    const table = tableOf(this);
    const given = optionsOf('get', options, READ_OPTIONS);
    const projection = parseProjection(table, given);
    const [row] = await readRows(
      table,
      { conditions: [withId(table, id)], ...parseReadFlags(table, given) },
      projection,
    );
    if (!row) throw table.notFound();
    return row as never;
  }

  /** The match with the least id, or `undefined`. It takes the options of `get`. */
  find<
    const Paths extends IncludePath<S> = never,
    const Picked extends FieldName<S> = never,
    const Counted extends RelationName<S> = never,
    const Tree extends IncludeTree<S> = never,
    // This parameter is erased when an override is checked, so one that takes no options compiles.
    Found = Loaded<S, Paths, Picked, Counted, Tree>,
  >(
    where: Conditions<S>,
    options: ReadOptions<S, Paths, Picked, Counted, Tree>,
  ): Promise<NoInfer<Found> | undefined>;
  /** The match with the least id, or `undefined`. */
  find(where: Conditions<S>): Promise<S['row'] | undefined>;
  async find(where: unknown, options?: unknown): Promise<unknown> {
    const table = tableOf(this);
    const given = optionsOf('find', typeof options === 'number' ? {} : options, READ_OPTIONS);
    const conditions = parseWhere(table, where);
    const selection = {
      conditions,
      keys: parseSort(table.definition.columns),
      limit: 1,
      ...parseReadFlags(table, given),
    };
    return (await readRows(table, selection, parseProjection(table, given)))[0];
  }

  /**
   * The rows that match, by id unless sorted.
   *
   * @example
   * ```ts
   * import { field, hasMany, Model } from 'ravel/models';
   *
   * const players = hasMany('players', 'teamId');
   *
   * export class Teams extends Model('teams', { name: field.string() }, { relations: { players } }) {
   *   withBestPlayers() {
   *     return this.list({
   *       where: { players: { some: { level: { gte: 10 } } } },
   *       withCount: ['players'],
   *       include: { players: { sort: '-level', limit: 3 } },
   *     });
   *   }
   * }
   * ```
   */
  async list<
    const Paths extends IncludePath<S> = never,
    const Picked extends FieldName<S> = never,
    const Counted extends RelationName<S> = never,
    const Tree extends IncludeTree<S> = never,
  >(
    options: ListOptions<S, Paths, Picked, Counted, Tree> = {},
  ): Promise<Loaded<S, NoInfer<Paths>, NoInfer<Picked>, NoInfer<Counted>, NoInfer<Tree>>[]> {
    const table = tableOf(this);
    const given = optionsOf('list', options, LIST_OPTIONS);
    const { where = {}, sort, limit, offset } = given;
    const selection = {
      conditions: parseWhere(table, where),
      keys: parseSort(table.definition.columns, sort),
      limit: parseCount('limit', limit),
      offset: parseCount('offset', offset),
      ...parseReadFlags(table, given),
    };
    return (await readRows(table, selection, parseProjection(table, given))) as never;
  }

  /** The number of rows that match. */
  async count(where: Conditions<S> = {}, options?: { withDeleted?: boolean | undefined }): Promise<number> {
    const table = tableOf(this);
    const given = optionsOf('count', typeof options === 'number' ? {} : options, ['withDeleted']);
    return countRows(table, { conditions: parseWhere(table, where), ...parseReadFlags(table, given) });
  }

  /** Changes the fields given, and resolves to the row as it then is. It throws a 404 if there is no such row. */
  async update(id: number | string, values: UpdateValues<S>): Promise<S['row']> {
    return updateRow(tableOf(this), id, values);
  }

  /** Deletes a row, or with `softDelete` marks it, and resolves to it. It throws a 404 if there is none. */
  async delete(id: number | string): Promise<S['row']> {
    return deleteRow(tableOf(this), id);
  }

  /** Deletes the rows that match, and resolves to their number. */
  async deleteWhere(where: Conditions<S>): Promise<number> {
    const table = tableOf(this);
    return deleteRows(table, parseWhere(table, where));
  }

  /**
   * Hears committed writes to matching rows, from any replica, until the returned function is called.
   * A row that is updated out of the filter comes as `deleted`. Conditions on relations are refused.
   */
  watch(where: Conditions<S>, listener: (type: ChangeType, row: S['row']) => unknown): () => void {
    if (typeof listener !== 'function')
      throw new UsageError('RAVEL_BAD_ARGUMENT', "A model's watch() takes conditions, and then a function.");
    const table = tableOf(this);
    const matches = matcherOf(parseWhere(table, where));
    // A row's events run in its tenant, and a listener that is added in a tenant hears no other's.
    table.requireTenant();
    return table.changes.watch((changes) =>
      Promise.all(
        changes.map(async (change) => {
          const seen = seenAs(change, matches);
          if (seen) await listener(seen === 'left' ? 'deleted' : seen, change.row);
        }),
      ),
    );
  }
}

/** The methods of a Model that has `softDelete`. */
export class SoftDeleteModelBase<Name extends string, S extends Shape> extends ModelBase<Name, S> {
  /** Undoes a `delete`, and resolves to the row. It throws a 404 if there is no such row. */
  async restore(id: number | string): Promise<S['row']> {
    return restoreRow(tableOf(this), id);
  }
}
