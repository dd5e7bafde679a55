import { define, type Definition } from './definition';
import type { ColumnSpec } from './field-spec';
import { columnNameOf } from './names';
import type { Relation } from './relations';

/** The table that holds the pairs of a many-to-many, seen from one side of the relation. */
export interface JoinTable {
  readonly table: string;
  readonly schema: string | undefined;
  /** The column that holds the id of the Model that declares the relation. */
  readonly from: ColumnSpec;
  /** The column that holds the id of the related Model. */
  readonly to: ColumnSpec;
  /** The join table's own Model, if it has one. */
  readonly model: Definition | undefined;
  /** Whether `sync models` and migrations look after the table. */
  readonly isManaged: boolean;
}

/** Works out where a many-to-many keeps its pairs. `definitions` are all the Models of the database. */
export function joinTableOf(
  definition: Definition,
  relation: Relation,
  definitions: readonly Definition[],
): JoinTable {
  const { table, to } = relation.through as NonNullable<Relation['through']>;
  const model = definitions.find((each) => each.table === table);
  // Both sides may declare the relation, and they have to agree whichever was registered first.
  const declarers = [definition, ...definitions]
    .filter(({ relations }) => [...relations.values()].some(({ through }) => through?.table === table))
    .sort((a, b) => (a.table < b.table ? -1 : 1));
  const naming = declarers.find((each) => each.naming)?.naming;
  const keyTo = ({ id: { kind, max } }: Definition, key: string): ColumnSpec =>
    model?.columns.get(key) ?? { kind, max, column: columnNameOf(key, naming) };
  return {
    table,
    schema: (model ?? declarers[0])?.schema,
    from: keyTo(definition, relation.key),
    to: keyTo(definitions.find((each) => each.table === relation.table) ?? definition, to),
    model,
    isManaged: model?.isManaged ?? declarers.every(({ isManaged }) => isManaged),
  };
}

/** Stands in for the Model of a join table that has none. It has the two keys alone, since there may be no id. */
export function definitionOfPairs(joinTable: JoinTable, from: string, to: string): Definition {
  const { table, schema, isManaged } = joinTable;
  const columns = new Map([
    [from, joinTable.from],
    [to, joinTable.to],
  ]);
  return { ...define('pairs', {}, { managed: false }), table, schema, isManaged, fields: columns, columns };
}
