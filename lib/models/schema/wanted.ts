import { ID, type Definition } from '../definition';
import { isWide, type FieldSpec } from '../field-spec';
import { candidateNames } from './constraint-names';

/** A foreign key to a table's `id`. */
export interface Reference {
  readonly table: string;
  /** Whether the row goes when the one it refers to does. Otherwise that deletion is refused. */
  readonly cascades: boolean;
}

/** A table as the models want it. */
export interface WantedTable {
  readonly name: string;
  readonly columns: ReadonlyMap<string, FieldSpec>;
  /** By column. */
  readonly references: Map<string, Reference>;
  /** The two keys of a many-to-many's table that has no Model. No pair is there twice. */
  readonly pair?: readonly [string, string];
}

/** MySQL counts every varchar towards a row of 64 KB. */
const LONGEST_VARCHAR = 1000;

/** A field's column type, in PostgreSQL's words. */
export function typeOf(spec: FieldSpec): string {
  const { kind, max = 255 } = spec;
  switch (kind) {
    case 'int':
      return isWide(spec) ? 'bigint' : 'integer';
    case 'float':
      return 'double precision';
    case 'bool':
      return 'boolean';
    case 'date':
      return 'timestamptz(3)';
    case 'json':
    case 'array':
      return 'jsonb';
    default:
      return max > LONGEST_VARCHAR ? 'text' : `varchar(${max})`;
  }
}

/** The tables of the models of one database. Whichever side declares a relation, its key is a foreign key. */
export function wantedTables(definitions: readonly Definition[]): WantedTable[] {
  const tables = new Map<string, WantedTable>(
    definitions.map(({ table, columns }) => [table, { name: table, columns, references: new Map() }]),
  );
  const refer = (holder: string, key: string, table: string, cascades: boolean): void => {
    const references = tables.get(holder)?.references;
    // A relation to another database has no foreign key.
    if (!references || !tables.has(table) || key === 'id') return;
    references.set(key, { table, cascades: cascades || Boolean(references.get(key)?.cascades) });
  };
  for (const { table, relations } of definitions) {
    for (const { kind, table: other, key, through } of relations.values()) {
      if (kind === 'belongsTo') refer(table, key, other, false);
      else if (!through) refer(other, key, table, false);
      else {
        const pair = [key, through.to].sort() as [string, string];
        const columns = new Map<string, FieldSpec>([
          ['id', ID],
          ...pair.map((name) => [name, { kind: 'int' }] as const),
        ]);
        if (!tables.has(through.table))
          tables.set(through.table, { name: through.table, columns, references: new Map(), pair });
        refer(through.table, key, table, true);
        refer(through.table, through.to, other, true);
      }
    }
  }
  return [...tables.values()];
}

/** The names that the unique indexes of a Model may have in the database, each with its fields. */
export function uniqueIndexesOf(
  { table, columns, indexes }: Definition,
  _definitions?: readonly Definition[],
): { name: string; fields: readonly string[] }[] {
  const single = [...columns].filter(([, spec]) => spec.unique).map(([name]) => [name]);
  const several = indexes.filter(({ isUnique }) => isUnique).map(({ fields }) => fields);
  return [...single, ...several].flatMap((fields) => {
    const names = fields.map((name) => columns.get(name)?.column ?? name);
    return candidateNames(table, names, 'key').map((name) => ({ name, fields }));
  });
}
