// Changes to schemas, tables and columns.
import { titleOf, type ActualColumn, type ActualIndex, type TableName } from '../catalog';
import { encode } from '../rows';
import { parseValue } from '../values';
import { tableArgument, type Change } from './change';
import { sizeOf, typeArgument, typeValue, type ColumnTypes } from './column-types';
import * as keys from './key-changes';
import type { ForeignKey } from './key-changes';
import { ddl, onColumn, only, rawSql, unless, type Call, type Step } from './steps';
import type { WantedColumn, WantedTable } from './wanted';

/** A column that is about to be made, with the foreign key that it gets. */
export type NewColumn = WantedColumn & { readonly key: ForeignKey | undefined };

/** A default that is a value, in the form that its column takes. */
function constantOf({ spec }: WantedColumn): unknown {
  const isConstant =
    spec.default !== undefined && spec.default !== null && typeof spec.default !== 'function';
  return isConstant ? encode(spec, parseValue(spec, spec.default)) : undefined;
}

/** The databases have no common way to write a date, and SQLite can't add a foreign key that has a default. */
const columnDefaultOf = (column: WantedColumn): unknown =>
  column.spec.kind === 'date' || column.reference ? undefined : constantOf(column);

const isAutoIncrement = ({ field, spec }: WantedColumn): boolean =>
  field === 'id' && (spec.kind === 'int' || spec.kind === 'bigint');

function columnArguments(
  column: WantedColumn,
  type: unknown,
  isNullable: boolean,
  more: readonly Call[] = [],
): unknown[] {
  const calls: Call[] = isNullable ? [] : [['notNull']];
  const value = columnDefaultOf(column);
  if (value !== undefined && !/^DEFAULT /.test(column.clauses ?? '')) calls.push(['defaultTo', value]);
  calls.push(...more);
  return calls.length > 0 ? [column.name, type, onColumn(calls)] : [column.name, type];
}

function addColumnCall(table: TableName, column: WantedColumn, isNullable: boolean, key?: ForeignKey): Call {
  const more: Call[] = column.field === 'id' ? [['primaryKey']] : [];
  if (isAutoIncrement(column)) more.push(['autoIncrement']);
  if (key) more.push(...keys.referenceCalls(table, key));
  // A numbered primary key forbids null by itself. On SQLite, no other primary key does.
  return [
    'addColumn',
    ...columnArguments(column, typeArgument(column.types), isNullable || isAutoIncrement(column), more),
  ];
}

export const addSchema = (schema: string): Change => ({
  effect: 'adds',
  summary: `Create the schema ${schema}`,
  up: [unless('sqlite', ddl(['createSchema', schema], ['ifNotExists']))],
  down: [],
});

export function addTable(
  table: WantedTable,
  columns: readonly NewColumn[],
  indexes: readonly ActualIndex[],
): Change {
  const calls = columns.flatMap((column): Call[] => {
    const { key, spec } = column;
    if (!key || keys.hasUsualName(table, key)) return [addColumnCall(table, column, !!spec.optional, key)];
    const action = key.onDelete === 'restrict' ? [] : [onColumn([['onDelete', key.onDelete]])];
    return [addColumnCall(table, column, !!spec.optional), [...keys.constraintCall(table, key), ...action]];
  });
  return {
    effect: 'adds',
    summary: `Create the table ${titleOf(table)}`,
    comments: columns.flatMap(({ key }) => keys.onDeleteComments(table, key)),
    up: [
      ddl(['createTable', tableArgument(table)], ...calls),
      ...indexes.map((index) => keys.createIndex(table, index)),
    ],
    down: [ddl(['dropTable', tableArgument(table)])],
  };
}

export const removeTable = (table: TableName): Change => ({
  effect: 'risky',
  summary: `Remove the table ${titleOf(table)}, and its data`,
  up: [ddl(['dropTable', tableArgument(table)])],
  down: [],
});

const alterTable = (table: TableName, call: Call): Step => ddl(['alterTable', tableArgument(table)], call);

/** With no default for the existing rows, a new column has to allow null. */
export const isAddedNullable = (column: WantedColumn): boolean =>
  !!column.spec.optional || columnDefaultOf(column) === undefined;

export function addColumn(table: WantedTable, column: NewColumn, indexes: readonly ActualIndex[]): Change {
  const { name, field, spec, key } = column;
  const add = (inline?: ForeignKey): Step =>
    alterTable(table, addColumnCall(table, column, isAddedNullable(column), inline));
  const up =
    !key || keys.hasUsualName(table, key)
      ? [add(key)]
      : [only('sqlite', add(key)), unless('sqlite', add()), unless('sqlite', keys.addConstraint(table, key))];

  const hasDefaultFunction = typeof spec.default === 'function';
  const value =
    hasDefaultFunction && (field === 'createdAt' || field === 'updatedAt') ? new Date() : constantOf(column);
  if (value !== undefined && columnDefaultOf(column) === undefined)
    up.push({
      on: 'db',
      calls: [
        ['updateTable', tableArgument(table)],
        ['set', name, value],
      ],
    });

  return {
    effect: 'adds',
    summary: `Add the column ${titleOf(table)}.${name}`,
    comments: keys.onDeleteComments(table, key),
    up: [...up, ...indexes.map((index) => keys.createIndex(table, index))],
    down: removeColumn(table, name, indexes, key ? [key] : []).up,
    unfilled: value === undefined && (hasDefaultFunction || !spec.optional) ? { table, column } : undefined,
  };
}

export function removeColumn(
  table: TableName,
  column: string,
  indexes: readonly ActualIndex[],
  foreignKeys: readonly ForeignKey[],
): Change {
  return {
    effect: 'risky',
    summary: `Remove the column ${titleOf(table)}.${column}, and its data`,
    isHarmless: true,
    up: [
      ...foreignKeys.map((key) => only('mysql', keys.dropConstraint(table, key))),
      ...indexes.map((index) => keys.dropIndex(table, index)),
      alterTable(table, ['dropColumn', column]),
    ],
    down: [],
  };
}

export const renameColumn = (table: TableName, from: string, to: string): Change => ({
  effect: 'alters',
  summary: `Rename the column ${titleOf(table)}.${from} to ${to}`,
  up: [alterTable(table, ['renameColumn', from, to])],
  down: [alterTable(table, ['renameColumn', to, from])],
});

/** MySQL changes a column only by stating all of it again. */
function modifyOnMysql(table: TableName, column: WantedColumn, type: string, isNullable: boolean): Step {
  const more: Call[] = isAutoIncrement(column) ? [['autoIncrement']] : [];
  if (column.clauses) more.push(['modifyEnd', rawSql(column.clauses)]);
  return only(
    'mysql',
    alterTable(table, ['modifyColumn', ...columnArguments(column, typeValue(type), isNullable, more)]),
  );
}

/** Changes a column's type. There is no step to undo that, since narrowing the column again could cut values short. */
export function changeType(
  table: TableName,
  column: WantedColumn,
  from: Pick<ActualColumn, 'type' | 'isNullable' | 'dependents'>,
  to: { types: ColumnTypes; title: string },
  effect: Change['effect'],
): Change {
  const { name } = column;
  const { postgres, mysql, sqlite } = to.types;
  // PostgreSQL turns text into another type only when told how.
  const needsCast = sizeOf(from.type).family === 'text' && !/^(?:varchar|text)\b/.test(postgres);
  const type = needsCast
    ? rawSql(`${postgres} using "${name.replaceAll('"', '""')}"::${postgres}`)
    : typeValue(postgres);
  const steps = [
    modifyOnMysql(table, column, mysql, from.isNullable),
    only('postgres', alterTable(table, ['alterColumn', name, onColumn([['setDataType', type]])])),
  ];
  // SQLite enforces no sizes, so only another kind of value, or other digits after the point, need a step there.
  if (effect !== 'alters' || column.spec.kind === 'decimal')
    steps.push(
      only('sqlite', { on: 'tools', calls: [['rebuildColumn', table.name, name, { type: sqlite }]] }),
    );
  const obstacle = from.dependents
    ? `, after dropping what uses it (${from.dependents}), which you then create again`
    : '';
  return {
    effect: obstacle ? 'risky' : effect,
    summary: `Change ${titleOf(table)}.${name} from ${from.type} to ${to.title}${obstacle}`,
    up: steps,
    down: [],
  };
}

/** Allows or forbids null. `mysqlType` is the type that the column has by then. */
export function changeNull(
  table: TableName,
  column: WantedColumn,
  mysqlType: string,
  isNullable: boolean,
  effect: Change['effect'],
): Change {
  const stepsTo = (allows: boolean): Step[] => [
    modifyOnMysql(table, column, mysqlType, allows),
    unless(
      'mysql',
      alterTable(table, ['alterColumn', column.name, onColumn([[allows ? 'dropNotNull' : 'setNotNull']])]),
    ),
  ];
  const title = `${titleOf(table)}.${column.name}`;
  const summary = isNullable
    ? `Allow null in ${title}`
    : `Forbid null in ${title}, once every row has a value`;
  return { effect, summary, isHarmless: !isNullable, up: stepsTo(isNullable), down: stepsTo(!isNullable) };
}

/** Another kind of id needs new values in the table and in every key to it, which only the app can choose. */
export const changeId = (table: TableName, problem: string): Change => ({
  effect: 'risky',
  summary: `Change the primary key of ${titleOf(table)} by hand: ${problem}`,
  up: [],
  down: [],
});
