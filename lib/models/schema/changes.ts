// Each kind of change to a schema, as the steps that make it and those that undo it.
import { isJson, type FieldSpec } from '../field-spec';
import { encode } from '../rows';
import { constraintName } from '../../sql';
import { parseValue } from '../values';
import type { ActualColumn, ActualIndex } from './inspect';
import { Callback, ddl, only, unless, type Call, type Step } from './steps';
import { typeOf, type Reference, type WantedTable } from './wanted';

export interface Change {
  /** `sync models` makes what only `adds`. A migration also makes what `alters`, and comments out what is `risky`. */
  readonly effect: 'adds' | 'alters' | 'risky';
  readonly summary: string;
  readonly up: readonly Step[];
  readonly down: readonly Step[];
  /** A new column in which the rows that are there get no value, though its field needs one or can make one. */
  readonly unfilled?: { readonly table: string; readonly column: string; readonly spec: FieldSpec };
}

type Shape = Pick<ActualColumn, 'type' | 'isNullable'>;

/** A default that is a value, as its column takes it. */
function constantOf(spec: FieldSpec): unknown {
  const isConstant =
    spec.default !== undefined && spec.default !== null && typeof spec.default !== 'function';
  return isConstant ? encode(spec, parseValue(spec, spec.default)) : undefined;
}

/** The databases have no common way to write a date, and SQLite can't add a foreign key that has a default. */
const columnDefaultOf = (spec: FieldSpec, reference?: Reference): unknown =>
  spec.kind === 'date' || reference ? undefined : constantOf(spec);

function columnArguments(
  name: string,
  spec: FieldSpec,
  { type, isNullable }: Shape,
  reference?: Reference,
): unknown[] {
  const calls: Call[] = name === 'id' ? [['primaryKey'], ['autoIncrement']] : isNullable ? [] : [['notNull']];
  const value = columnDefaultOf(spec, reference);
  if (value !== undefined) calls.push(['defaultTo', value]);
  if (reference) calls.push(['references', `${reference.table}.id`]);
  if (reference?.cascades) calls.push(['onDelete', 'cascade']);
  return calls.length > 0 ? [name, type, new Callback(calls)] : [name, type];
}

export const shapeOf = (spec: FieldSpec): Shape => ({
  type: typeOf(spec),
  isNullable: Boolean(spec.optional),
});

function createIndex(table: string, { name, columns, isUnique }: ActualIndex): Step {
  const unique: Call[] = isUnique ? [['unique']] : [];
  return ddl(['createIndex', name], ['on', table], ['columns', columns], ...unique);
}

const dropIndex = (table: string, { name }: ActualIndex): Step => ddl(['dropIndex', name], ['on', table]);

const dropForeignKey = (table: string, column: string): Step =>
  ddl(['alterTable', table], ['dropConstraint', constraintName(table, column, 'fkey')]);

/** The indexes that begin with a column. They end with `id`, as every sort does. */
export function indexesOf(
  { name: table, columns, references, pair }: WantedTable,
  column: string,
): ActualIndex[] {
  const spec = columns.get(column) as FieldSpec;
  const unique = pair?.[0] === column ? [...pair] : spec.unique && [column];
  if (unique) return [{ name: constraintName(table, column, 'key'), columns: unique, isUnique: true }];
  const isIndexed = (spec.index || references.has(column)) && !isJson(spec);
  return isIndexed
    ? [{ name: constraintName(table, column, 'idx'), columns: [column, 'id'], isUnique: false }]
    : [];
}

export function addTable(table: WantedTable, columns: readonly string[]): Change {
  const { name, references } = table;
  const additions = columns.map((column): Call => {
    const spec = table.columns.get(column) as FieldSpec;
    return ['addColumn', ...columnArguments(column, spec, shapeOf(spec), references.get(column))];
  });
  const indexes = columns.flatMap((column) => indexesOf(table, column));
  return {
    effect: 'adds',
    summary: `Create the table ${name}`,
    up: [ddl(['createTable', name], ...additions), ...indexes.map((index) => createIndex(name, index))],
    down: [ddl(['dropTable', name])],
  };
}

/** With no default for the rows that are there, the column has to allow null. */
export const isAddedNullable = (table: WantedTable, column: string): boolean => {
  const spec = table.columns.get(column) as FieldSpec;
  return Boolean(spec.optional) || columnDefaultOf(spec, table.references.get(column)) === undefined;
};

export function addColumn(table: WantedTable, column: string): Change {
  const { name } = table;
  const [spec, reference] = [table.columns.get(column) as FieldSpec, table.references.get(column)];
  const shape = { type: typeOf(spec), isNullable: isAddedNullable(table, column) };
  const up = [ddl(['alterTable', name], ['addColumn', ...columnArguments(column, spec, shape, reference)])];

  const isMade = typeof spec.default === 'function';
  const isTimestamp = isMade && (column === 'createdAt' || column === 'updatedAt');
  const value = isTimestamp ? new Date() : constantOf(spec);
  if (value !== undefined && columnDefaultOf(spec, reference) === undefined)
    up.push({
      on: 'db',
      calls: [
        ['updateTable', name],
        ['set', column, value],
      ],
    });

  const indexes = indexesOf(table, column);
  return {
    effect: 'adds',
    summary: `Add the column ${name}.${column}`,
    up: [...up, ...indexes.map((index) => createIndex(name, index))],
    down: [
      ...(reference ? [only('mysql', dropForeignKey(name, column))] : []),
      ...indexes.map((index) => dropIndex(name, index)),
      ddl(['alterTable', name], ['dropColumn', column]),
    ],
    ...(value === undefined && (isMade || !spec.optional) && { unfilled: { table: name, column, spec } }),
  };
}

export function addIndex(table: string, index: ActualIndex): Change {
  const summary = `Create the ${index.isUnique ? 'unique ' : ''}index ${index.name}`;
  return { effect: 'adds', summary, up: [createIndex(table, index)], down: [dropIndex(table, index)] };
}

export function removeIndex(table: string, index: ActualIndex): Change {
  const { up, down } = addIndex(table, index);
  return { effect: 'alters', summary: `Remove the index ${index.name}`, up: down, down: up };
}

/** SQLite can't add one to a column that is there. */
export function addForeignKey(table: string, column: string, { table: target, cascades }: Reference): Change {
  const constraint: Call = [
    'addForeignKeyConstraint',
    constraintName(table, column, 'fkey'),
    [column],
    target,
    ['id'],
  ];
  const cascade: Call[] = cascades ? [['onDelete', 'cascade']] : [];
  return {
    effect: 'alters',
    summary: `Make ${table}.${column} refer to ${target}`,
    up: [unless('sqlite', ddl(['alterTable', table], constraint, ...cascade))],
    down: [unless('sqlite', dropForeignKey(table, column))],
  };
}

function reshape(table: string, column: string, spec: FieldSpec, from: Shape, to: Shape): Step[] {
  const alter = (call: Call): Step =>
    ddl(['alterTable', table], ['alterColumn', column, new Callback([call])]);
  return [
    only('mysql', ddl(['alterTable', table], ['modifyColumn', ...columnArguments(column, spec, to)])),
    from.type === to.type
      ? unless('mysql', alter([to.isNullable ? 'dropNotNull' : 'setNotNull']))
      : only('postgres', alter(['setDataType', to.type])),
  ];
}

/** Changes a column's type, or else whether it allows null. */
export function alterColumn(
  table: string,
  column: string,
  spec: FieldSpec,
  from: Shape,
  to: Shape,
  isSafe: boolean,
): Change {
  const nullness = to.isNullable
    ? `Allow null in ${table}.${column}`
    : `Forbid null in ${table}.${column}, once every row has a value`;
  return {
    effect: isSafe ? 'alters' : 'risky',
    summary: from.type === to.type ? nullness : `Change ${table}.${column} from ${from.type} to ${to.type}`,
    up: reshape(table, column, spec, from, to),
    // Narrowing a column again could cut its values short.
    down: from.type === to.type ? reshape(table, column, spec, to, from) : [],
  };
}

export function removeColumn(
  table: string,
  column: string,
  indexes: readonly ActualIndex[],
  isKey: boolean,
): Change {
  return {
    effect: 'risky',
    summary: `Remove the column ${table}.${column}, and its data`,
    up: [
      ...(isKey ? [only('mysql', dropForeignKey(table, column))] : []),
      ...indexes.map((index) => dropIndex(table, index)),
      ddl(['alterTable', table], ['dropColumn', column]),
    ],
    down: [],
  };
}

export function removeTable(table: string): Change {
  return {
    effect: 'risky',
    summary: `Remove the table ${table}, and its data`,
    up: [ddl(['dropTable', table])],
    down: [],
  };
}
