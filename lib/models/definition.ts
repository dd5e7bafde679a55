import { UsageError } from '../../decorators/usage-error';
import { suggest } from '../errors/suggest';
import { isPlainObject, type FieldSpec, type Values } from './field-spec';
import { isField } from './fields';
import { isName, type Relation } from './relations';

/** The static under which a Model's class keeps its definition. */
export const DEFINITION = Symbol.for('ravel.model');

/** What was passed to `Model()`, checked. It belongs to the class, and so to no one app. */
export interface Definition {
  readonly table: string;
  readonly provider: string | undefined;
  /** The declared fields. */
  readonly fields: ReadonlyMap<string, FieldSpec>;
  /** The same, between `id` and the timestamps. */
  readonly columns: ReadonlyMap<string, FieldSpec>;
  readonly hasTimestamps: boolean;
  readonly computed: ReadonlyMap<string, (row: Values) => unknown>;
  readonly relations: ReadonlyMap<string, Relation>;
  readonly hidden: readonly string[];
}

export const ID: FieldSpec = { kind: 'int', readOnly: true };
const TIMESTAMP: FieldSpec = { kind: 'date', readOnly: true, default: () => new Date() };
const OPTIONS = ['provider', 'timestamps', 'computed', 'relations'];
const RELATION_KINDS = ['belongsTo', 'hasOne', 'hasMany', 'manyToMany'];

export const definitionOf = (Class: unknown): Definition | undefined =>
  (Class as { [DEFINITION]?: Definition } | null | undefined)?.[DEFINITION];

/** Refuses an object of options that is none, or that has an unknown key. */
export function checkKeys(
  options: unknown,
  known: readonly string[],
  refuse: (advice: string) => Error,
): Values {
  if (!isPlainObject(options)) throw refuse(`takes its options as an object: { ${known.join(', ')} }`);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw refuse(`has no option '${unknown}'. Its options are ${known.join(', ')}`);
  return options;
}

export function define(table: unknown, declared: unknown, options: unknown = {}): Definition {
  const refuse = (advice: string): UsageError =>
    new UsageError('RAVEL_MODEL_INVALID', `Model('${String(table)}') ${advice}.`);
  const NAME_RULE = 'at most 63 letters, digits and underscores, with no digit first';
  if (!isName(table)) throw refuse(`needs the name of its table first: ${NAME_RULE}`);
  const { provider, timestamps = false, computed = {}, relations = {} } = checkKeys(options, OPTIONS, refuse);
  if (provider !== undefined && typeof provider !== 'string')
    throw refuse("takes 'provider' as a provider's name");
  if (typeof timestamps !== 'boolean') throw refuse("takes 'timestamps' as true or false");

  const stamps = timestamps ? ['createdAt', 'updatedAt'] : [];
  // MySQL and SQLite ignore letter case in the names of columns.
  const taken = new Set(['id', 'toJSON', ...stamps].map((name) => name.toLowerCase()));
  const named = <T>(given: unknown, fits: (value: unknown) => boolean, expected: string): Map<string, T> => {
    if (!isPlainObject(given)) throw refuse(`needs an object where each value is ${expected}`);
    for (const [name, value] of Object.entries(given)) {
      if (!isName(name)) throw refuse(`can't use the name '${String(name)}'. A name has ${NAME_RULE}`);
      if (taken.has(name.toLowerCase()))
        throw refuse(`can't use the name '${name}', which its rows have already`);
      if (!fits(value)) throw refuse(`needs '${name}' to be ${expected}`);
      taken.add(name.toLowerCase());
    }
    return new Map(Object.entries(given) as [string, T][]);
  };

  const fields = named<FieldSpec>(declared, isField, 'a field, such as field.string()');
  if (fields.size === 0) throw refuse('needs at least one field');
  const isRelation = (value: unknown): boolean => RELATION_KINDS.includes((Object(value) as Relation).kind);
  return {
    table,
    provider,
    fields,
    columns: new Map([['id', ID], ...fields, ...stamps.map((name) => [name, TIMESTAMP] as const)]),
    hasTimestamps: timestamps,
    computed: named(computed, (value) => typeof value === 'function', 'a function of the row'),
    relations: named(relations, isRelation, "a relation, such as belongsTo('teams', 'teamId')"),
    hidden: [...fields].filter(([, spec]) => spec.hidden).map(([name]) => name),
  };
}

/** Refuses a relation's key that is not an int of the model that should hold it. */
export function checkKey(holder: Definition, key: string, asker: string): void {
  if (holder.columns.get(key)?.kind === 'int') return;
  throw new UsageError(
    'RAVEL_MODEL_INVALID',
    `${asker} needs '${key}' to be a field.int() of '${holder.table}'.${holder.columns.has(key) ? '' : suggest(key, holder.fields.keys())}`,
  );
}
