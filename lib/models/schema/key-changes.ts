// Changes to indexes and foreign keys.
import { constraintName, type Dialect } from '../../data/sql';
import { titleOf, type ActualForeignKey, type ActualIndex, type TableName } from '../catalog';
import { quoted } from '../names';
import { tableArgument, type Change } from './change';
import {
  ddl,
  identifier,
  inOwnDatabase,
  only,
  perDialect,
  rawStatement,
  unless,
  type Call,
  type Step,
} from './steps';

/** A foreign key, as it is or as it should be. */
export interface ForeignKey extends Pick<ActualForeignKey, 'onUpdate' | 'initially'> {
  readonly name: string;
  readonly columns: readonly string[];
  readonly target: TableName;
  readonly targetColumns: readonly string[];
  readonly onDelete: string;
  /** Whether a relation gives `onDelete` itself. */
  readonly isDeclared?: boolean;
}

export function createIndex(table: TableName, { name, columns, isUnique }: ActualIndex): Step {
  // Kysely reads whatever follows a space in a column's name as its order.
  const parts: Call[] = columns.some((column) => column.includes(' '))
    ? columns.map((column) => ['expression', identifier(column)])
    : [['columns', columns]];
  return ddl(
    ['createIndex', name],
    ['on', tableArgument(table)],
    ...parts,
    ...(isUnique ? [['unique'] as const] : []),
  );
}

export const dropIndex = (table: TableName, { name }: ActualIndex): Step =>
  ddl(['dropIndex', name], ['on', tableArgument(table)]);

export function addIndex(table: TableName, index: ActualIndex): Change {
  const summary = `Create the ${index.isUnique ? 'unique ' : ''}index ${index.name}`;
  return { effect: 'adds', summary, up: [createIndex(table, index)], down: [dropIndex(table, index)] };
}

export function removeIndex(table: TableName, index: ActualIndex, effect: Change['effect']): Change {
  const { up, down } = addIndex(table, index);
  return { effect, summary: `Remove the index ${index.name}`, up: down, down: up };
}

/** Offers to remove someone else's unique index, which holds among all tenants where the Model wants it to hold within one. */
export function removeGlobalIndex(table: TableName, index: ActualIndex): Change {
  const { name, columns, isConstraint, isPartial } = index;
  const summary = `Remove ${name}, which makes ${titleOf(table)}.${columns.join(', ')} unique among all tenants`;
  // SQLite removes a constraint only with its table, and the catalog doesn't hold a partial index's condition.
  if (isPartial || name.startsWith('sqlite_autoindex_'))
    return { effect: 'risky', summary: `${summary}, by hand`, up: [], down: [] };
  if (!isConstraint) return { ...removeIndex(table, index, 'risky'), summary };
  const altering = (call: Call): Step[] => [ddl(['alterTable', tableArgument(table)], call)];
  return {
    effect: 'risky',
    summary,
    up: altering(['dropConstraint', name]),
    down: altering(['addUniqueConstraint', name, columns]),
  };
}

/** Builds an invalid index again. The other databases that get the migration may have it valid, or not at all. */
export function rebuildIndex({ schema }: TableName, { name }: ActualIndex, effect: Change['effect']): Change {
  const index = (schema ? [schema, name] : [name]).map((part) => quoted('postgres', part)).join('.');
  const isInvalid = `not indisvalid from pg_index where indexrelid = to_regclass($name$${index}$name$)`;
  const statement = `do $body$ begin if (select ${isInvalid}) then reindex index ${index}; end if; end $body$`;
  const summary = `Rebuild the invalid index ${name}`;
  return { effect, summary, up: [only('postgres', rawStatement(statement))], down: [] };
}

/** MySQL looks for a target without a database in the database of the table that refers to it. */
function targetArgument(holder: TableName, { schema, name }: TableName, end = ''): unknown {
  return perDialect((dialect: Dialect) => {
    if (schema && dialect !== 'sqlite') return `${schema}.${name}${end}`;
    return holder.schema && dialect === 'mysql' ? inOwnDatabase(name + end) : name + end;
  });
}

function actionCalls({ onDelete, onUpdate = 'restrict' }: ForeignKey): Call[] {
  const calls: Call[] = [];
  if (onDelete !== 'restrict') calls.push(['onDelete', onDelete]);
  if (onUpdate !== 'restrict') calls.push(['onUpdate', onUpdate]);
  return calls;
}

/** The calls that make a new column a foreign key. The key then gets its usual name. */
export const referenceCalls = (table: TableName, key: ForeignKey): Call[] => [
  ['references', targetArgument(table, key.target, `.${key.targetColumns[0]}`)],
  ...actionCalls(key),
];

export const hasUsualName = (table: TableName, { name, columns }: ForeignKey): boolean =>
  name === constraintName(table.name, columns[0] as string, 'fkey');

export const constraintCall = (
  table: TableName,
  { name, columns, target, targetColumns }: ForeignKey,
): Call => ['addForeignKeyConstraint', name, columns, targetArgument(table, target), targetColumns];

export const addConstraint = (table: TableName, key: ForeignKey): Step =>
  ddl(['alterTable', tableArgument(table)], constraintCall(table, key), ...actionCalls(key));

export const dropConstraint = (table: TableName, { name }: ForeignKey): Step =>
  ddl(['alterTable', tableArgument(table)], ['dropConstraint', name]);

/** How a comment begins that records a relation's `onDelete`, so that a later migration can take it back. */
export const onDeleteCommentStart = (table: TableName, column: string): string =>
  `The onDelete of ${titleOf(table)}.${column} is`;

export const onDeleteComments = (table: TableName, key: ForeignKey | undefined): string[] =>
  key?.isDeclared ? [`${onDeleteCommentStart(table, key.columns[0] as string)} '${key.onDelete}'.`] : [];

function replaceKey(
  table: TableName,
  column: string,
  from: ForeignKey | undefined,
  to: ForeignKey | undefined,
): Step[] {
  const change = to
    ? { references: `${to.target.name}.${to.targetColumns[0]}`, onDelete: to.onDelete }
    : { references: null };
  const steps: Step[] = [];
  if (from) steps.push(unless('sqlite', dropConstraint(table, from)));
  if (to?.initially) {
    const add = addConstraint(table, to);
    const timing = to.initially === 'deferred' ? 'initiallyDeferred' : 'initiallyImmediate';
    steps.push(only('postgres', ddl(...add.calls, ['deferrable'], [timing])), only('mysql', add));
  } else if (to) steps.push(unless('sqlite', addConstraint(table, to)));
  steps.push(only('sqlite', { on: 'tools', calls: [['rebuildColumn', table.name, column, change]] }));
  return steps;
}

/** Makes an existing column a foreign key, in place of `old` if it is one already. */
export function setForeignKey(
  table: TableName,
  key: ForeignKey,
  old: ForeignKey | undefined,
  effect: Change['effect'],
): Change {
  const column = key.columns[0] as string;
  const action = old || key.onDelete !== 'restrict' ? `, with onDelete '${key.onDelete}'` : '';
  return {
    effect,
    summary: `Make ${titleOf(table)}.${column} refer to ${titleOf(key.target)}${action}`,
    comments: onDeleteComments(table, key),
    up: replaceKey(table, column, old, key),
    down: replaceKey(table, column, key, old),
  };
}

export function removeForeignKey(table: TableName, key: ForeignKey): Change {
  const column = key.columns[0] as string;
  return {
    effect: 'alters',
    summary: `Remove the foreign key of ${titleOf(table)}.${column}, which has onDelete '${key.onDelete}'`,
    up: replaceKey(table, column, key, undefined),
    down: replaceKey(table, column, undefined, key),
  };
}

/** MySQL won't change the type of a column at either end of a foreign key, so the key goes and comes back. */
export function suspendForeignKey(table: TableName, key: ForeignKey): [before: Change, after: Change] {
  const changeOf = (summary: string, step: Step): Change => ({
    effect: 'alters',
    summary,
    up: [only('mysql', step)],
    down: [],
  });
  return [
    changeOf(
      `On MySQL, remove the foreign key ${key.name} while its columns are widened`,
      dropConstraint(table, key),
    ),
    changeOf(`On MySQL, restore the foreign key ${key.name}`, addConstraint(table, key)),
  ];
}
