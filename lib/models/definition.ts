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
  indexes?: readonly { fields: readonly FieldName[]; unique?: boolean | 'global' }[];
}

/** An entry of a Model's `indexes`, checked. */
export interface IndexSpec {
  readonly fields: readonly string[];
  readonly isUnique: boolean;
  /** Whether it is unique among all tenants. */
  readonly isGlobal?: boolean;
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
  /** The name of the field that holds each row's tenant. */
  readonly tenant: string | undefined;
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
const OPTIONS = [
  'provider',
  'computed',
  'relations',
  'id',
  'naming',
  'schema',
  'indexes',
  'tenant',
  ...FLAGS,
];
const ID_KINDS = ['int', 'bigint', 'uuid', 'string'];
const RELATION_KINDS = ['belongsTo', 'hasOne', 'hasMany', 'manyToMany'];
/** MySQL's limit, which is the lowest. */
const MAX_INDEX_FIELDS = 16;

export const definitionOf = (Class: unknown): Definition | undefined =>
  (Class as { [DEFINITION]?: Definition } | null | undefined)?.[DEFINITION];

/** The fields of an index as the table has it: the tenant's field comes first, unless the index is global. */
export function indexedFields(
  { tenant }: Definition,
  fields: readonly string[],
  isGlobal = false,
): readonly string[] {
  return tenant === undefined || isGlobal ? fields : [tenant, ...fields.filter((name) => name !== tenant)];
}

/**
 * The fields of the unique index that the Model declares on exactly these fields, if it declares one.
 * The result has the tenant's field if the index does, whether or not `names` has it.
 */
export function uniqueKeyOf(definition: Definition, names: readonly string[]): readonly string[] | undefined {
  const keyIfNamed = (fields: readonly string[], isGlobal = false): (readonly string[])[] => {
    const key = indexedFields(definition, fields, isGlobal);
    const named = indexedFields(definition, names, isGlobal);
    return key.length === named.length && key.every((name) => named.includes(name)) ? [named] : [];
  };
  if (names.length === 0) return undefined;
  return [
    ...keyIfNamed(['id'], true),
    ...[...definition.fields].flatMap(([name, { unique }]) =>
      unique ? keyIfNamed([name], unique === 'global') : [],
    ),
    ...definition.indexes.flatMap(({ fields, isUnique, isGlobal }) =>
      isUnique ? keyIfNamed(fields, isGlobal) : [],
    ),
  ][0];
}

/** Whether the Model declares that no two rows of one tenant have the same values for exactly these fields. */
export const isUniqueKey = (definition: Definition, names: readonly string[]): boolean =>
  uniqueKeyOf(definition, names) !== undefined;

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
  if (typeof unique !== 'boolean' && unique !== 'global')
    throw refuseIndex("takes 'unique' as true or false, or as 'global'");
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
  return { fields: names, isUnique: unique !== false, isGlobal: unique === 'global' };
}

function tenantOf(name: unknown, fields: ReadonlyMap<string, FieldSpec>, refuse: Refuse): string | undefined {
  if (name === undefined) return undefined;
  if (name === 'id')
    throw refuse(
      "can't have its 'id' as its 'tenant'. Leave the option out on the table of the tenants themselves",
    );
  const spec = fields.get(name as string);
  if (typeof name !== 'string' || !spec)
    throw refuse(`takes 'tenant' as the name of one of its fields: ${[...fields.keys()].join(', ')}`);
  const subject = `needs its tenant's field, '${name}',`;
  if (!ID_KINDS.includes(spec.kind))
    throw refuse(`${subject} to be field.int(), field.bigint(), field.uuid() or field.string()`);
  if (!isIndexable(spec)) throw refuse(`${subject} to have a 'max' of ${MAX_INDEXED_LENGTH} or less`);
  if (spec.generated === 'always') throw refuse(`${subject} to be one that it can write, and not generated`);
  return name;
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
  const definition: Definition = {
    table,
    schema: options.schema as string | undefined,
    provider: options.provider as string | undefined,
    naming,
    isManaged: Boolean(managed),
    id,
    fields,
    columns,
    tenant: tenantOf(options.tenant, fields, refuse),
    hasTimestamps: Boolean(timestamps),
    hasSoftDelete: Boolean(softDelete),
    indexes: (indexes as unknown[]).map((index) => indexOf(index, columns, refuse)),
    computed: named(computed, (value) => typeof value === 'function', 'a function of the row'),
    relations: named(relations, isRelation, "a relation, such as belongsTo('teams', 'teamId')"),
    hidden: [...fields].filter(([, spec]) => spec.hidden).map(([name]) => name),
  };
  for (const index of definition.indexes) {
    if (indexedFields(definition, index.fields, index.isGlobal).length > MAX_INDEX_FIELDS)
      throw refuse(`has an index of more than ${MAX_INDEX_FIELDS} fields, counting its tenant's`);
  }
  return definition;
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
