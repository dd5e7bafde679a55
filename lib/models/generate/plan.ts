// What `ravel generate models` works out for each table before it writes any source.
import type { ActualTable } from '../catalog';
import type { IndexSpec } from '../definition';
import type { Kind } from '../field-spec';

/** How many of a table's rows are read, where the values decide a column's field. */
export const MAX_ROWS_SAMPLED = 100_000;

/** A call such as `field.string({ max: 20 })`. */
export interface FieldPlan {
  readonly kind: Kind;
  /** The source of an enum's labels, or of an array's item. */
  readonly argument?: string;
  /** The source of each option's value. */
  readonly options: Readonly<Record<string, string | number | boolean>>;
  /** A comment to write above the field. */
  readonly comment?: string;
}

/** A field together with its column. */
export interface NamedField extends FieldPlan {
  readonly name: string;
  readonly column: string;
}

export interface RelationPlan {
  readonly kind: 'belongsTo' | 'hasOne' | 'hasMany' | 'manyToMany';
  /** The source of each argument. */
  readonly args: readonly string[];
}

export interface ModelPlan {
  readonly table: ActualTable;
  /** Whether the app has this Model already. Others may then relate to it, but it is not written. */
  readonly exists: boolean;
  readonly id: NamedField;
  fields: NamedField[];
  /** The indexes over several fields. */
  readonly indexes: readonly IndexSpec[];
  readonly relations: Map<string, RelationPlan>;
  /** False when `naming` would also change the keys of a join table that must stay as they are. */
  mayUseNaming: boolean;
}

/** Records that something has no part in the Models, and why. */
export type LeaveOut = (what: string, reason: string) => void;

/** A table's schema as a Model gives it: not at all, if the connection finds the table without. */
export const schemaOf = ({ isDefault, schema }: ActualTable): string | undefined =>
  isDefault ? undefined : schema;

export const labelOf = (table: ActualTable): string =>
  table.isDefault ? table.name : `${table.schema}.${table.name}`;
