// The tables, columns, indexes and foreign keys that a database's Models call for.
import { UsageError } from '../../../decorators/usage-error';
import type { TableName } from '../catalog';
import { ID, type Definition } from '../definition';
import { isJson, type ColumnSpec } from '../field-spec';
import { joinTableOf } from '../join-table';
import type { OnDelete, Relation } from '../relations';
import { everywhere, typesOf, type ColumnTypes } from './column-types';
import { candidateNames, namesOfIndex } from './constraint-names';

/** A foreign key to a table's id. */
export interface Reference {
  readonly target: TableName;
  readonly column: string;
  readonly onDelete: OnDelete;
  /** Whether a relation gives `onDelete` itself. */
  readonly isDeclared: boolean;
}

export interface WantedColumn {
  readonly name: string;
  /** The field's name, which is `id` for the primary key. */
  readonly field: string;
  readonly spec: ColumnSpec;
  types: ColumnTypes;
  reference?: Reference | undefined;
  /** On MySQL, the SQL of the default, comment and check that the existing column has to keep. */
  clauses?: string | undefined;
}

export interface WantedIndex {
  readonly columns: readonly string[];
  readonly isUnique: boolean;
  /** How many of `columns` an existing index must begin with to cover this one. */
  readonly prefixLength: number;
  /** Its name, and then the names to fall back on. */
  readonly names: readonly string[];
}

export interface WantedTable extends TableName {
  readonly isManaged: boolean;
  /** Whether it is the table of a many-to-many that has no Model. Such a table works without an id. */
  readonly isJoinTable?: boolean;
  /** The id comes first. */
  readonly columns: readonly [WantedColumn, ...WantedColumn[]];
  /** The indexes over several columns. `indexesOf` gives these and the rest. */
  readonly compound: readonly WantedIndex[];
}

function columnOf(field: string, spec: ColumnSpec): WantedColumn {
  const types = typesOf(spec);
  // SQLite numbers a primary key only if its type is exactly "integer", which has 64 bits there.
  const isAutoIncrement = field === 'id' && types.sqlite === 'bigint';
  return { name: spec.column, field, spec, types: isAutoIncrement ? { ...types, sqlite: 'integer' } : types };
}

function tableOf({ table: name, schema, isManaged, columns, indexes }: Definition): WantedTable {
  const compound = indexes.map(({ fields, isUnique }) => {
    const names = fields.map((field) => (columns.get(field) as ColumnSpec).column);
    return {
      columns: names,
      isUnique,
      prefixLength: names.length,
      names: namesOfIndex(name, names, isUnique),
    };
  });
  const all = [...columns].map(([field, spec]) => columnOf(field, spec));
  return { name, schema, isManaged, compound, columns: all as [WantedColumn] };
}

/** The table of a many-to-many that has no Model. No pair is there twice. */
function wantedJoinTable(
  definition: Definition,
  relation: Relation,
  definitions: readonly Definition[],
): WantedTable {
  const { table: name, schema, isManaged, from, to } = joinTableOf(definition, relation, definitions);
  const keys = [columnOf(relation.key, from), columnOf(relation.through?.to as string, to)];
  keys.sort((a, b) => (a.field < b.field ? -1 : 1));
  const columns = keys.map((key) => key.name);
  const pair = {
    columns,
    isUnique: true,
    prefixLength: 2,
    names: candidateNames(name, columns.slice(0, 1), 'key'),
  };
  return {
    name,
    schema,
    isManaged,
    isJoinTable: true,
    columns: [columnOf('id', ID), ...keys],
    compound: [pair],
  };
}

/** Every index of a table. One on a single field ends with the id, as every sort does. */
export function indexesOf({ name: table, columns: [id, ...columns], compound }: WantedTable): WantedIndex[] {
  // A text id could take an entry past the size that PostgreSQL and MySQL allow.
  const end = id.spec.kind === 'string' ? [] : [id.name];
  const single = columns.flatMap(({ name, spec, reference }): WantedIndex[] => {
    const names = candidateNames(table, [name], spec.unique ? 'key' : 'idx');
    if (spec.unique) return [{ columns: [name], isUnique: true, prefixLength: 1, names }];
    const beginsPair = compound.some((index) => index.names[0] === candidateNames(table, [name], 'key')[0]);
    const isIndexed = (spec.index || reference) && !isJson(spec) && !beginsPair;
    return isIndexed ? [{ columns: [name, ...end], isUnique: false, prefixLength: 1, names }] : [];
  });
  const keyOf = ({ columns: names, isUnique }: WantedIndex): string => JSON.stringify([names, isUnique]);
  return [...single, ...compound].filter(
    (index, at, all) => all.findIndex((each) => keyOf(each) === keyOf(index)) === at,
  );
}

/** Makes a column a foreign key. Both sides of a relation may declare it. `implied` holds unless one gives `onDelete`. */
function addReference(
  holder: WantedTable | undefined,
  key: string,
  target: WantedTable | undefined,
  implied: OnDelete,
  declared?: OnDelete,
): void {
  const column = holder?.columns.find(({ field }) => field === key);
  // A relation to another database has no foreign key. Nor has one from an id, unless it asks for one.
  if (!holder || !column || !target || (key === 'id' && !declared)) return;
  const refuse = (problem: string): UsageError =>
    new UsageError(
      'RAVEL_MODEL_INVALID',
      `A relation over ${holder.name}.${key} has onDelete '${declared}', ${problem}.`,
    );
  const { reference: earlier } = column;
  if (declared === 'set null' && !column.spec.optional) throw refuse('so that field has to be optional');
  if (declared && earlier?.isDeclared && earlier.onDelete !== declared)
    throw refuse(`and another has '${earlier.onDelete}'. Give the option on one side only`);
  const isSettled = earlier && (earlier.isDeclared || earlier.onDelete === 'cascade');
  const [id] = target.columns;
  column.reference = {
    target: { schema: target.schema, name: target.name },
    column: id.name,
    onDelete: declared ?? (isSettled ? earlier.onDelete : implied),
    isDeclared: Boolean(declared ?? earlier?.isDeclared),
  };
  // MySQL needs a key and its id to be integers of one size, and can't index a `text`.
  if (key !== 'id' && (id.spec.kind === 'int' || column.types.mysql === 'text'))
    column.types = everywhere(id.types.mysql);
}

/** The tables of one database's Models. Whichever side declares a relation, its key is a foreign key. */
export function wantedTables(definitions: readonly Definition[]): WantedTable[] {
  const tables = new Map(definitions.map((definition) => [definition.table, tableOf(definition)]));
  for (const definition of definitions) {
    const own = tables.get(definition.table);
    for (const relation of definition.relations.values()) {
      const { kind, key, through, onDelete } = relation;
      const other = tables.get(relation.table);
      if (kind === 'belongsTo') addReference(own, key, other, 'restrict', onDelete);
      else if (!through) addReference(other, key, own, 'restrict', onDelete);
      else {
        const pairs = tables.get(through.table) ?? wantedJoinTable(definition, relation, definitions);
        tables.set(through.table, pairs);
        addReference(pairs, key, own, 'cascade');
        addReference(pairs, through.to, other, 'cascade');
      }
    }
  }
  return [...tables.values()];
}
