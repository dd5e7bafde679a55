// Chooses a table's id and fields.
import type { Dialect } from '../../data/sql';
import { isUniqueIn, uniqueKeysOf, type ActualColumn, type ActualTable } from '../catalog';
import type { Definition, IndexSpec } from '../definition';
import { MAX_INDEXED_LENGTH } from '../fields';
import { isSqlName, SQL_NAME_RULE } from '../names';
import { fieldFor } from './field-types';
import { labelOf, type FieldPlan, type LeaveOut, type ModelPlan, type NamedField } from './plan';
import { camelCase, freeName } from './words';

/** MySQL's limit, which `indexes` has too. */
const MAX_INDEX_FIELDS = 16;

/** A column's field as one of the four kinds that an id, or a key to one, can be. */
export function asKey({ kind, options }: FieldPlan): FieldPlan | undefined {
  if (kind === 'int') return { kind, options: Number(options.max ?? 0) < 2 ** 31 ? {} : options };
  if (kind === 'bigint' || (kind === 'decimal' && options.scale === 0))
    return { kind: 'bigint', options: {} };
  if (kind === 'uuid') return { kind, options: {} };
  if (kind === 'enum' || (kind === 'string' && !options.max)) return { kind: 'string', options: {} };
  if (kind !== 'string' && kind !== 'text') return undefined;
  return { kind: 'string', options: { max: Math.min(Number(options.max ?? Infinity), MAX_INDEXED_LENGTH) } };
}

/**
 * The primary key, or else another column that tells the rows apart. A partitioned table's primary key has to
 * include the column that it is partitioned by, though its numbered column alone is unique.
 */
function idOf(table: ActualTable, dialect: Dialect): NamedField | undefined {
  const required = table.columns.filter(({ name, isNullable }) => !isNullable && isSqlName(name));
  const unique = uniqueKeysOf(table).flatMap(([first, second]) =>
    second === undefined ? required.filter(({ name }) => name === first) : [],
  );
  for (const column of [...unique, ...required.filter(({ filledBy }) => filledBy === 'sequence')]) {
    const field = fieldFor(column, dialect);
    const key = field && asKey(field);
    if (key) return { ...key, name: 'id', column: column.name };
  }
  return undefined;
}

/** Why a table has no column that can be its `id`. */
export function whyNoId({ primaryKey, columns }: ActualTable): string {
  if (primaryKey.length === 0) return 'it has no primary key, and a Model needs an id';
  if (primaryKey.length > 1)
    return `its primary key has several columns (${primaryKey.join(', ')}), and a Model's id is one`;
  const key = columns.find(({ name }) => name === primaryKey[0]);
  return `its primary key, ${key?.name} of type ${key?.declared}, can't be an id`;
}

const isIndexable = ({ kind, options }: FieldPlan): boolean =>
  !['json', 'array', 'text'].includes(kind) &&
  (kind !== 'string' || Number(options.max ?? 0) <= MAX_INDEXED_LENGTH);

/** The columns of each whole, valid index that is not unique. An id at the end is left off, as `index: true` adds it. */
const plainIndexesOf = ({ indexes }: ActualTable, id: NamedField): (readonly string[])[] =>
  indexes
    .filter(({ isUnique, isPartial, isInvalid }) => !isUnique && !isPartial && !isInvalid)
    .map(({ columns }) => (columns.length === 2 && columns[1] === id.column ? columns.slice(0, 1) : columns));

/** The entries of `indexes`: each index over several columns that all have fields which an index can hold. */
function compoundIndexesOf(table: ActualTable, id: NamedField, fields: readonly NamedField[]): IndexSpec[] {
  const indexable = [id, ...fields].filter(isIndexable);
  const found = new Map<string, IndexSpec>();
  const add = (columns: readonly string[], isUnique: boolean): void => {
    if (columns.length < 2 || columns.length > MAX_INDEX_FIELDS) return;
    const names = columns.flatMap((column) => indexable.find((field) => field.column === column)?.name ?? []);
    if (new Set(names).size === columns.length) found.set(names.join(), { fields: names, isUnique });
  };
  for (const columns of plainIndexesOf(table, id)) add(columns, false);
  for (const columns of uniqueKeysOf(table)) add(columns, true);
  return [...found.values()];
}

function withConstraints(
  table: ActualTable,
  id: NamedField,
  column: ActualColumn,
  name: string,
  type: FieldPlan,
): NamedField {
  // A Model allows a unique text only up to a length, and `onConflict` and `lookup` need to know that it is unique.
  const isInUniqueKey = uniqueKeysOf(table).some((key) => key.includes(column.name));
  const field = type.kind === 'text' && isInUniqueKey ? (asKey(type) as FieldPlan) : type;
  const options = { ...field.options };
  if (column.isNullable) options.optional = true;
  const isIndexed = plainIndexesOf(table, id).some((names) => names.length === 1 && names[0] === column.name);
  if (isIndexable(field) && isUniqueIn(table, [column.name])) options.unique = true;
  else if (isIndexable(field) && isIndexed) options.index = true;
  if (column.filledBy) options.generated = column.filledBy === 'formula' ? "'always'" : true;
  // Rails, Django and Prisma fill these in the app, so their columns have no default.
  else if (field.kind === 'date' && !column.isNullable && /^(?:created|updated)At$/.test(name))
    options.default = '() => new Date()';
  return { ...field, options, name, column: column.name };
}

/** The Model for a table, without its relations. There is none if the table has no usable id. */
export function planModel(table: ActualTable, dialect: Dialect, leaveOut: LeaveOut): ModelPlan | undefined {
  const id = idOf(table, dialect);
  if (!id) return undefined;
  const fields: NamedField[] = [];
  for (const [index, column] of table.columns.entries()) {
    if (column.name === id.column) continue;
    const type = fieldFor(column, dialect);
    const twin = [id, ...fields].find((field) => field.column.toLowerCase() === column.name.toLowerCase());
    if (type && !twin && isSqlName(column.name)) {
      const wanted = camelCase(column.name, `column${index + 1}`);
      const name = freeName(
        [wanted === 'id' ? 'idColumn' : wanted],
        fields.map((field) => field.name),
      );
      fields.push(withConstraints(table, id, column, name, type));
      continue;
    }
    let reason = twin
      ? `its name differs from ${twin.column} only in letter case`
      : `a column's name must have ${SQL_NAME_RULE}`;
    if (!type) reason = `no field holds the type ${column.declared}`;
    if (!column.isNullable && !column.filledBy)
      reason += '. It is required, so create() fails unless a trigger fills it';
    leaveOut(`the column ${labelOf(table)}.${column.name}`, reason);
  }

  return {
    table,
    exists: false,
    id,
    fields,
    indexes: compoundIndexesOf(table, id, fields),
    relations: new Map(),
    mayUseNaming: true,
  };
}

/** What a relation needs to know about a Model that the app has already. */
export function planOfExisting(table: ActualTable, { columns }: Definition): ModelPlan {
  const [id, ...fields] = Array.from(columns, ([name, { kind, column }]): NamedField => ({
    name,
    kind,
    column,
    options: {},
  }));
  return {
    table,
    exists: true,
    id: id as NamedField,
    fields,
    indexes: [],
    relations: new Map(),
    mayUseNaming: true,
  };
}
