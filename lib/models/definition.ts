import { UsageError } from '../../decorators/usage-error';
import { suggest } from '../core/errors';
import { isPlainObject, isText, type ColumnSpec, type FieldSpec, type Values } from './field-spec';
import { isField, isIndexable, MAX_INDEXED_LENGTH } from './fields';
import { columnNameOf, isName, isSqlName, NAME_RULE, SQL_NAME_RULE, type Naming } from './names';
import type { Relation } from './relations';

/** The static property under which a Model's class keeps its definition. */
export const DEFINITION = Symbol.for('ravel.model');

/** The options of `Model()` that describe its table. */
export interface TableOptions<FieldName extends string = string> {
  /** With `'snake_case'`, the field `dueOn` has the column `due_on`. It covers timestamps and join tables too. */
  naming?: 'snake_case';
  /** The PostgreSQL schema, or the MySQL database, that holds the table. SQLite ignores it. */
  schema?: string;
  /** With `false`, `sync models` and `migrate make` leave the table alone. */
  managed?: boolean;
  /** Indexes over several fields. */
  indexes?: readonly { fields: readonly FieldName[]; unique?: boolean }[];
}

/** An entry of a Model's `indexes`, checked. */
export interface IndexSpec {
  readonly fields: readonly string[];
  readonly isUnique: boolean;
}

/** What was passed to `Model()`, checked. It belongs to the class, so several apps may share it. */
export interface Definition {
  readonly table: string;
  readonly schema: string | undefined;
  readonly provider: string | undefined;
  readonly naming: Naming;
  /** Whether `sync models` and migrations look after the table. */
  readonly isManaged: boolean;
  readonly id: ColumnSpec;
  /** The declared fields, by field name. */
  readonly fields: ReadonlyMap<string, ColumnSpec>;
  /** Everything that is stored, by field name: `id`, the declared fields, then the timestamps. */
  readonly columns: ReadonlyMap<string, ColumnSpec>;
  readonly hasTimestamps: boolean;
  readonly hasSoftDelete: boolean;
  readonly indexes: readonly IndexSpec[];
  readonly computed: ReadonlyMap<string, (row: Values) => unknown>;
  readonly relations: ReadonlyMap<string, Relation>;
  readonly hidden: readonly string[];
}

/** Makes the error for a mistake. `advice` continues a sentence whose subject is the thing declared. */
type Refuse = (advice: string) => Error;

/** The `id` of a Model that declares none. */
export const ID: ColumnSpec = { kind: 'int', readOnly: true, column: 'id' };
const TIMESTAMP: FieldSpec = { kind: 'date', readOnly: true, default: () => new Date() };
const DELETED_AT: FieldSpec = { kind: 'date', readOnly: true, optional: true };
const FLAGS = ['timestamps', 'softDelete', 'managed'];
const OPTIONS = ['provider', 'computed', 'relations', 'id', 'naming', 'schema', 'indexes', ...FLAGS];
const ID_KINDS = ['int', 'bigint', 'uuid', 'string'];
const RELATION_KINDS = ['belongsTo', 'hasOne', 'hasMany', 'manyToMany'];
/** MySQL's limit, which is the lowest. */
const MAX_INDEX_FIELDS = 16;

export const definitionOf = (Class: unknown): Definition | undefined =>
  (Class as { [DEFINITION]?: Definition } | null | undefined)?.[DEFINITION];

/** Whether the Model declares that no two rows have the same values for exactly these fields. */
export function isUniqueKey({ columns, indexes }: Definition, names: readonly string[]): boolean {
  const [first = ''] = names;
  if (names.length === 1 && (first === 'id' || columns.get(first)?.unique)) return true;
  return indexes.some(
    ({ fields, isUnique }) =>
      isUnique && fields.length === names.length && fields.every((name) => names.includes(name)),
  );
}

/** Refuses options that are not an object, or that have an unknown key. */
export function checkKeys(options: unknown, known: readonly string[], refuse: Refuse): Values {
  if (!isPlainObject(options)) throw refuse(`takes its options as an object: { ${known.join(', ')} }`);
  const unknown = Object.keys(options).find((key) => !known.includes(key));
  if (unknown !== undefined) throw refuse(`has no option '${unknown}'. Its options are ${known.join(', ')}`);
  return options;
}

function checkOptions(given: unknown, refuse: Refuse): Values {
  const options = checkKeys(given, OPTIONS, refuse);
  const check = (name: string, fits: (value: unknown) => boolean, expected: string): void => {
    if (options[name] !== undefined && !fits(options[name])) throw refuse(`takes '${name}' as ${expected}`);
  };
  for (const name of FLAGS) check(name, (value) => typeof value === 'boolean', 'true or false');
  check('provider', (value) => typeof value === 'string', "a provider's name");
  check('naming', (value) => value === 'snake_case', "'snake_case'");
  check('schema', isSqlName, `a name of ${SQL_NAME_RULE}`);
  check('indexes', Array.isArray, "a list, such as [{ fields: ['teamId', 'name'], unique: true }]");
  return options;
}

function idOf(given: unknown, refuse: Refuse): ColumnSpec {
  if (given === undefined) return ID;
  if (!isField(given) || !ID_KINDS.includes(given.kind))
    throw refuse("takes 'id' as field.int(), field.bigint(), field.uuid() or field.string()");
  if (given.optional || given.hidden || given.default !== undefined)
    throw refuse("can't have an 'id' that is optional or hidden, or that has a default");
  if (!isIndexable(given)) throw refuse(`needs its 'id' to have a 'max' of ${MAX_INDEXED_LENGTH} or less`);
  const readOnly = given.kind !== 'string';
  return { ...given, column: given.column ?? 'id', readOnly, unique: false, index: false };
}

function indexOf(given: unknown, columns: ReadonlyMap<string, FieldSpec>, refuse: Refuse): IndexSpec {
  const refuseIndex: Refuse = (advice) => refuse(`has an index that ${advice}`);
  const { fields, unique = false } = checkKeys(given, ['fields', 'unique'], refuseIndex);
  if (typeof unique !== 'boolean') throw refuseIndex("takes 'unique' as true or false");
  const names = Array.isArray(fields) ? fields.map(String) : [];
  if (names.length === 0 || names.length > MAX_INDEX_FIELDS || new Set(names).size < names.length)
    throw refuseIndex(`needs 'fields' to be a list of 1 to ${MAX_INDEX_FIELDS} different fields`);
  for (const name of names) {
    const spec = columns.get(name);
    if (!spec)
      throw refuseIndex(`names '${name}', which is not among its fields: ${[...columns.keys()].join(', ')}`);
    if (!isIndexable(spec))
      throw refuseIndex(`can't hold '${name}', which is JSON or has a 'max' above ${MAX_INDEXED_LENGTH}`);
  }
  return { fields: names, isUnique: unique };
}

function checkColumnsDiffer(columns: ReadonlyMap<string, ColumnSpec>, refuse: Refuse): void {
  const fieldsByColumn = new Map<string, string>();
  for (const [name, { column }] of columns) {
    const other = fieldsByColumn.get(column.toLowerCase());
    if (other !== undefined) throw refuse(`gives '${other}' and '${name}' the same column, '${column}'`);
    fieldsByColumn.set(column.toLowerCase(), name);
  }
}

/** Checks the arguments of `Model()`. */
export function define(table: unknown, declared: unknown, givenOptions: unknown = {}): Definition {
  const refuse: Refuse = (advice) =>
    new UsageError('RAVEL_MODEL_INVALID', `Model('${String(table)}') ${advice}.`);
  const options = checkOptions(givenOptions, refuse);
  const { timestamps, softDelete, managed = true, computed = {}, relations = {}, indexes = [] } = options;
  if (!isSqlName(table)) throw refuse(`needs the name of its table first: ${SQL_NAME_RULE}`);

  const stamps = new Map<string, FieldSpec>();
  if (timestamps) stamps.set('createdAt', TIMESTAMP).set('updatedAt', TIMESTAMP);
  if (softDelete) stamps.set('deletedAt', DELETED_AT);
  // MySQL and SQLite ignore letter case in the names of columns.
  const taken = new Set(['id', 'toJSON', ...stamps.keys()].map((name) => name.toLowerCase()));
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

  const naming = options.naming as Naming;
  const withColumns = (specs: Map<string, FieldSpec>): [string, ColumnSpec][] =>
    [...specs].map(([name, spec]) => [name, { ...spec, column: spec.column ?? columnNameOf(name, naming) }]);
  const fields = new Map(withColumns(named(declared, isField, 'a field, such as field.string()')));
  const id = idOf(options.id, refuse);
  const columns = new Map([['id', id], ...fields, ...withColumns(stamps)]);
  checkColumnsDiffer(columns, refuse);

  const isRelation = (value: unknown): boolean => RELATION_KINDS.includes((Object(value) as Relation).kind);
  return {
    table,
    schema: options.schema as string | undefined,
    provider: options.provider as string | undefined,
    naming,
    isManaged: Boolean(managed),
    id,
    fields,
    columns,
    hasTimestamps: Boolean(timestamps),
    hasSoftDelete: Boolean(softDelete),
    indexes: (indexes as unknown[]).map((index) => indexOf(index, columns, refuse)),
    computed: named(computed, (value) => typeof value === 'function', 'a function of the row'),
    relations: named(relations, isRelation, "a relation, such as belongsTo('teams', 'teamId')"),
    hidden: [...fields].filter(([, spec]) => spec.hidden).map(([name]) => name),
  };
}

/**
 * Refuses a relation's key unless it is a field of `holder`, of the same kind as the id of `target`.
 * `relationName` begins the error's message.
 */
export function checkKey(holder: Definition, key: string, relationName: string, target?: Definition): void {
  const { kind } = target?.id ?? ID;
  const spec = holder.columns.get(key);
  if (spec && (spec.kind === kind || (kind === 'string' && isText(spec)))) return;
  throw new UsageError(
    'RAVEL_MODEL_INVALID',
    `${relationName} needs '${key}' to be a field.${kind}() of '${holder.table}'.${spec ? '' : suggest(key, holder.fields.keys())}`,
  );
}
