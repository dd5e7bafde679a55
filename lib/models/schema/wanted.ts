// The tables, columns, indexes and foreign keys that a database's Models call for.
import { UsageError } from '../../../decorators/usage-error';
import type { TableName } from '../catalog';
import { ID, indexedFields, type Definition } from '../definition';
import { isJson, type ColumnSpec } from '../field-spec';
import { MAX_INDEXED_LENGTH } from '../fields';
import { joinTableOf } from '../join-table';
import type { OnDelete, Relation } from '../relations';
import { policyOf, type Policy } from '../row-security/policy';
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
  /** The column that holds each row's tenant. */
  readonly tenant?: WantedColumn | undefined;
  /** Whether its rows belong to tenants, by that column or through the rows that a join table links. */
  readonly hasTenants?: boolean;
  /** What it needs under `'row security'`. */
  readonly policy?: Policy | undefined;
}

function columnOf(field: string, spec: ColumnSpec): WantedColumn {
  const types = typesOf(spec);
  // SQLite numbers a primary key only if its type is exactly "integer", which has 64 bits there.
  const isAutoIncrement = field === 'id' && types.sqlite === 'bigint';
  return { name: spec.column, field, spec, types: isAutoIncrement ? { ...types, sqlite: 'integer' } : types };
}

function tableOf(definition: Definition): WantedTable {
  const { table: name, schema, isManaged, columns, indexes } = definition;
  const compound = indexes.map(({ fields, isUnique, isGlobal }) => {
    const names = indexedFields(definition, fields, isGlobal).map(
      (field) => (columns.get(field) as ColumnSpec).column,
    );
    return {
      columns: names,
      isUnique,
      prefixLength: names.length,
      names: namesOfIndex(name, names, isUnique),
    };
  });
  const all = [...columns].map(([field, spec]) => columnOf(field, spec));
  const tenant = all.find(({ field }) => field === definition.tenant);
  return { name, schema, isManaged, compound, tenant, columns: all as [WantedColumn] };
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

/** The index that serves a tenant's rows in the order of their ids. */
function pageIndexOf({ name: table, columns: [id] }: WantedTable, tenant: WantedColumn): WantedIndex {
  const length = [tenant, id].reduce(
    (sum, { spec }) => sum + (spec.kind === 'string' ? (spec.max ?? 255) : 0),
    0,
  );
  const columns = length > MAX_INDEXED_LENGTH ? [tenant.name] : [tenant.name, id.name];
  const names = candidateNames(table, [tenant.name], 'idx');
  return { columns, isUnique: false, prefixLength: columns.length, names };
}

/** The indexes for one field. One that is not unique ends with the id, as every sort does. */
function indexesOfField(wanted: WantedTable, column: WantedColumn): WantedIndex[] {
  const {
    name: table,
    columns: [id],
    compound,
    tenant,
  } = wanted;
  const { name, spec, reference } = column;
  const indexOn = (start: readonly string[], isUnique: boolean): WantedIndex => {
    // A text id could take an entry past the size that PostgreSQL and MySQL allow.
    const columns = isUnique || id.spec.kind === 'string' ? start : [...start, id.name];
    const names =
      start.length > 1
        ? namesOfIndex(table, columns, isUnique)
        : candidateNames(table, start, isUnique ? 'key' : 'idx');
    return { columns, isUnique, prefixLength: start.length, names };
  };
  const beginsPair = compound.some((index) => index.names[0] === candidateNames(table, [name], 'key')[0]);
  const isIndexed = Boolean(spec.index || reference) && !isJson(spec) && !beginsPair;

  if (column === tenant) return [spec.unique ? indexOn([name], true) : pageIndexOf(wanted, tenant)];
  if (!tenant) return spec.unique || isIndexed ? [indexOn([name], Boolean(spec.unique))] : [];

  const indexes: WantedIndex[] = [];
  const isGlobal = spec.unique === 'global';
  // The database checks a foreign key without knowing the tenant, so a key also needs an index of its own.
  if (isGlobal || reference) indexes.push(indexOn([name], isGlobal));
  if (spec.unique === true || isIndexed) indexes.push(indexOn([tenant.name, name], spec.unique === true));
  return indexes;
}

/** Every index of a table. In a tenant Model's, they begin with the tenant's column. */
export function indexesOf(table: WantedTable): WantedIndex[] {
  const { columns, compound } = table;
  const single = columns.slice(1).flatMap((column) => indexesOfField(table, column));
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
export function wantedTables(definitions: readonly Definition[], hasRowSecurity = false): WantedTable[] {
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
  return [...tables.values()].map((table) => {
    const policy = policyOf(table.name, definitions);
    return policy ? { ...table, hasTenants: true, policy: hasRowSecurity ? policy : undefined } : table;
  });
}
