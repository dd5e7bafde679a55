import { UsageError } from '../../decorators/usage-error';
import { isPlainObject } from './field-spec';
import { isSqlName } from './names';

/** What the database does to a row when the row that it refers to is deleted. */
export type OnDelete = 'restrict' | 'cascade' | 'set null';

interface RelationOptions {
  /** `'restrict'`, the default, refuses the deletion. The database acts by itself, so no events are emitted. */
  onDelete?: OnDelete;
}

/** A link from one Model's rows to another table's, made by `belongsTo`, `hasOne`, `hasMany` or `manyToMany`. */
export interface Relation<
  Kind extends string = string,
  Table extends string = string,
  Key extends string = string,
> {
  readonly kind: Kind;
  readonly table: Table;
  /** The field that holds an `id`. In a many-to-many, it is the join table's key to the declaring Model. */
  readonly key: Key;
  /** @internal */
  readonly through?: { readonly table: string; readonly to: string };
  /** @internal */
  readonly onDelete?: OnDelete;
}

const ON_DELETE: readonly unknown[] = ['restrict', 'cascade', 'set null', undefined];

function checkNames(example: string, ...names: unknown[]): void {
  if (!names.every(isSqlName))
    throw new UsageError(
      'RAVEL_MODEL_INVALID',
      `A relation takes the names of tables and keys, as in ${example}.`,
    );
}

function checkOptions(options: unknown = {}): RelationOptions {
  const isValid =
    isPlainObject(options) &&
    Object.entries(options).every(([name, value]) => name === 'onDelete' && ON_DELETE.includes(value));
  if (isValid) return options;
  throw new UsageError(
    'RAVEL_MODEL_INVALID',
    "A relation's only option is 'onDelete', which is 'restrict', 'cascade' or 'set null'.",
  );
}

/**
 * Relates each row to the row of another table whose `id` is in this Model's field `key`.
 *
 * @example
 * ```ts
 * import { belongsTo, field, Model } from 'ravel/models';
 *
 * export class Players extends Model(
 *   'players',
 *   { teamId: field.int() },
 *   { relations: { team: belongsTo('teams', 'teamId', { onDelete: 'cascade' }) } },
 * ) {}
 * ```
 */
export function belongsTo<Table extends string, Key extends string>(
  table: Table,
  key: Key,
  options?: RelationOptions,
): Relation<'belongsTo', Table, Key> {
  checkNames("belongsTo('teams', 'teamId')", table, key);
  return { kind: 'belongsTo', table, key, ...checkOptions(options) };
}

/**
 * Relates each row to the first row of another table whose field `key` holds this row's `id`.
 *
 * @example
 * ```ts
 * import { field, hasOne, Model } from 'ravel/models';
 *
 * export class Players extends Model(
 *   'players',
 *   { name: field.string() },
 *   { relations: { profile: hasOne('profiles', 'playerId') } },
 * ) {}
 * ```
 */
export function hasOne<Table extends string>(
  table: Table,
  key: string,
  options?: RelationOptions,
): Relation<'hasOne', Table> {
  checkNames("hasOne('profiles', 'playerId')", table, key);
  return { kind: 'hasOne', table, key, ...checkOptions(options) };
}

/**
 * Relates each row to the rows of another table whose field `key` holds this row's `id`.
 *
 * @example
 * ```ts
 * import { field, hasMany, Model } from 'ravel/models';
 *
 * export class Teams extends Model(
 *   'teams',
 *   { name: field.string() },
 *   { relations: { players: hasMany('players', 'teamId') } },
 * ) {}
 * ```
 */
export function hasMany<Table extends string>(
  table: Table,
  key: string,
  options?: RelationOptions,
): Relation<'hasMany', Table> {
  checkNames("hasMany('players', 'teamId')", table, key);
  return { kind: 'hasMany', table, key, ...checkOptions(options) };
}

/**
 * Relates each row to the rows of another table that are paired with it in the join table `through`.
 * There, the key `from` holds this row's `id`, and the key `to` holds the other row's.
 *
 * @example
 * ```ts
 * import { field, manyToMany, Model } from 'ravel/models';
 *
 * export class Players extends Model(
 *   'players',
 *   { name: field.string() },
 *   { relations: { tags: manyToMany('tags', { through: 'taggings', from: 'playerId', to: 'tagId' }) } },
 * ) {}
 * ```
 */
export function manyToMany<Table extends string>(
  table: Table,
  keys: { through: string; from: string; to: string },
): Relation<'manyToMany', Table> {
  const { through, from, to } = Object(keys) as typeof keys;
  const example = "manyToMany('tags', { through: 'taggings', from: 'playerId', to: 'tagId' })";
  checkNames(example, table, through, from, to !== from && to);
  return { kind: 'manyToMany', table, key: from, through: { table: through, to } };
}
