import type { RawBuilder } from 'kysely';
import type { Builder } from '../../data/sql';

export interface TableName {
  /** A PostgreSQL schema or a MySQL database. Without one, the connection's own is meant. */
  readonly schema: string | undefined;
  readonly name: string;
}

export interface ActualColumn {
  readonly name: string;
  /** The type as the database spells it. A domain is given as the type that it is based on. */
  readonly declared: string;
  /** The type in the spelling that migrations use, where it is one that a field has. */
  readonly type: string;
  readonly isNullable: boolean;
  /** How the database fills the column when an insert leaves it out. It always computes a `'formula'`. */
  readonly filledBy: 'default' | 'sequence' | 'formula' | undefined;
  /** The labels of an enum, or of the items of an array of enums. */
  readonly labels?: readonly string[] | undefined;
  /** The collation of a text column. SQLite doesn't report it. */
  readonly collation?: string | undefined;
  /** On PostgreSQL, what forbids a change of the column's type, such as `'view totals'`. */
  readonly dependents?: string | undefined;
  /** On MySQL, the SQL of its default, comment, check and the like, once `readColumnClauses` has run. */
  clauses?: string | undefined;
}

export interface ActualIndex {
  readonly name: string;
  /** An expression has the empty name. */
  readonly columns: readonly string[];
  readonly isUnique: boolean;
  readonly isPartial?: boolean;
  /** Whether the index belongs to a constraint, so that `drop index` can't remove it. */
  readonly isConstraint?: boolean;
  /** Whether PostgreSQL failed to build it, as after a `create index concurrently` that met duplicates. */
  readonly isInvalid?: boolean;
}

export interface ActualForeignKey {
  /** SQLite doesn't report names. */
  readonly name: string | undefined;
  readonly columns: readonly string[];
  readonly target: TableName;
  /** Empty when a SQLite key names no column, which means the target's primary key. */
  readonly targetColumns: readonly string[];
  /** In lower case, with `'restrict'` for `no action` too. */
  readonly onDelete: string;
  /** Written like `onDelete`. It is not read on SQLite, where `rebuildColumn` keeps it. */
  readonly onUpdate?: string;
  /** Set for a deferrable key on PostgreSQL. */
  readonly initially?: 'deferred' | 'immediate' | undefined;
}

/** A PostgreSQL table's row security. */
export interface RowSecurityState {
  readonly isEnabled: boolean;
  /** Whether it holds for the table's owner too. */
  readonly isForced: boolean;
  readonly policies: readonly { readonly name: string; readonly condition: string }[];
}

/** A table as the database has it. */
export interface ActualTable extends TableName {
  /** Whether its name alone, without a schema, leads to it. */
  readonly isDefault: boolean;
  /** An `'internal'` table belongs to an extension, or holds a virtual table's data. */
  readonly kind: 'table' | 'view' | 'partition' | 'virtual table' | 'internal';
  readonly columns: ActualColumn[];
  readonly primaryKey: string[];
  readonly indexes: ActualIndex[];
  readonly foreignKeys: ActualForeignKey[];
  /** Set if the table has row security turned on, or has a policy. */
  rowSecurity?: RowSecurityState;
}

/** What a database holds. */
export interface Catalog {
  readonly tables: readonly ActualTable[];
  readonly schemas: readonly string[];
}

const SPELLINGS: [RegExp, string][] = [
  [/^(?:character varying|nvarchar)/, 'varchar'],
  [/^character\(/, 'char('],
  [/^(?:long|medium)text$/, 'text'],
  [/^int(?:\(\d+\))?$/, 'integer'],
  [/^bigint\(\d+\)$/, 'bigint'],
  [/^tinyint\(1\)$/, 'boolean'],
  [/^double$/, 'double precision'],
  [/^numeric/, 'decimal'],
  [/^(decimal(?: text)?) ?\( ?(\d+) ?\)/, '$1($2, 0)'],
  [/^(decimal(?: text)?) ?\( ?(\d+) ?, ?(\d+) ?\)/, '$1($2, $3)'],
  [/^(?:datetime(?:\(3\))?|timestamp(?:\(\d\))? with time zone)$/, 'timestamptz(3)'],
  [/^json(?: text)?$/, 'jsonb'],
];

/** A column's `declared` and `type`. */
export const typesOf = (declared: string): Pick<ActualColumn, 'declared' | 'type'> => ({
  declared,
  type: SPELLINGS.reduce((text, [from, to]) => text.replace(from, to), declared.toLowerCase()),
});

export const actionOf = (rule: string): string => rule.toLowerCase().replace('no action', 'restrict');

export const emptyTable = (
  facts: Pick<ActualTable, 'schema' | 'name' | 'isDefault' | 'kind'>,
): ActualTable => ({
  ...facts,
  columns: [],
  primaryKey: [],
  indexes: [],
  foreignKeys: [],
});

/** The sets of columns in which no two rows are alike. */
export const uniqueKeysOf = ({ primaryKey, indexes }: ActualTable): (readonly string[])[] => [
  ...(primaryKey.length > 0 ? [primaryKey] : []),
  ...indexes
    .filter(({ isUnique, isPartial, isInvalid }) => isUnique && !isPartial && !isInvalid)
    .map(({ columns }) => columns),
];

/** Whether exactly these columns are one of the table's unique keys. */
export const isUniqueIn = (table: ActualTable, columns: readonly string[]): boolean =>
  uniqueKeysOf(table).some(
    (key) => key.length === columns.length && columns.every((name) => key.includes(name)),
  );

/** A table's name for people to read. */
export const titleOf = ({ schema, name }: TableName): string => (schema ? `${schema}.${name}` : name);

/** Runs a query of the catalog. */
export const rowsOf = async <Row>(db: Builder, query: RawBuilder<unknown>): Promise<Row[]> =>
  (await query.execute(db)).rows as Row[];

/** Splits rows into lists that share a key, keeping their order. */
export function groupBy<Row>(rows: readonly Row[], keyOf: (row: Row) => unknown): [Row, ...Row[]][] {
  const groups = new Map<string, [Row, ...Row[]]>();
  for (const row of rows) {
    const key = JSON.stringify(keyOf(row));
    const group = groups.get(key);
    if (group) group.push(row);
    else groups.set(key, [row]);
  }
  return [...groups.values()];
}
