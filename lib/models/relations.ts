import { UsageError } from '../../decorators/usage-error';

/** A link from one Model's rows to another table's. */
export interface Relation<
  Kind extends string = string,
  Table extends string = string,
  Key extends string = string,
> {
  readonly kind: Kind;
  readonly table: Table;
  /** The key that holds an `id`. In a many-to-many, it is the one that holds this model's. */
  readonly key: Key;
  /** @internal */
  readonly through?: { readonly table: string; readonly to: string };
}

/** @internal Short enough for all three databases, and free of anything that a driver would interpret. */
export const isName = (name: unknown): name is string =>
  typeof name === 'string' && /^[A-Za-z_]\w{0,62}$/.test(name) && name !== '__proto__';

function checkNames(example: string, ...names: unknown[]): void {
  if (!names.every(isName))
    throw new UsageError(
      'RAVEL_MODEL_INVALID',
      `A relation takes the names of tables and keys, as in ${example}.`,
    );
}

/** The row of another table whose `id` is in this model's `key`. */
export function belongsTo<Table extends string, Key extends string>(
  table: Table,
  key: Key,
): Relation<'belongsTo', Table, Key> {
  checkNames("belongsTo('teams', 'teamId')", table, key);
  return { kind: 'belongsTo', table, key };
}

/** The first row of another table whose `key` holds this row's `id`. */
export function hasOne<Table extends string>(table: Table, key: string): Relation<'hasOne', Table> {
  checkNames("hasOne('profiles', 'playerId')", table, key);
  return { kind: 'hasOne', table, key };
}

/** The rows of another table whose `key` holds this row's `id`. */
export function hasMany<Table extends string>(table: Table, key: string): Relation<'hasMany', Table> {
  checkNames("hasMany('players', 'teamId')", table, key);
  return { kind: 'hasMany', table, key };
}

/** The rows of another table that are paired with this one in `through`: `from` holds this `id`, `to` theirs. */
export function manyToMany<Table extends string>(
  table: Table,
  keys: { through: string; from: string; to: string },
): Relation<'manyToMany', Table> {
  const { through, from, to } = Object(keys) as typeof keys;
  const example = "manyToMany('tags', { through: 'taggings', from: 'playerId', to: 'tagId' })";
  checkNames(example, table, through, from, to !== from && to);
  return { kind: 'manyToMany', table, key: from, through: { table: through, to } };
}
