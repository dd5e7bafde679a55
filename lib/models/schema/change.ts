import type { TableName } from '../catalog';
import { perDialect, type Step } from './steps';
import type { WantedColumn, WantedTable } from './wanted';

/** One change to a schema, as the steps that make it and those that undo it. */
export interface Change {
  /**
   * `sync models` makes only a change that `adds`. A migration also makes one that `alters`, and comments
   * out one that is `risky` or `optional`. An `optional` change is no reason by itself to write a migration.
   */
  readonly effect: 'adds' | 'alters' | 'risky' | 'optional';
  readonly summary: string;
  readonly up: readonly Step[];
  readonly down: readonly Step[];
  /** Whether the Models work just as well while the change is not made. */
  readonly isHarmless?: boolean;
  /** Comments to write above the steps. */
  readonly comments?: readonly string[];
  /** A new column in which the existing rows get no value, though its field needs one or can make one. */
  readonly unfilled?: { readonly table: WantedTable; readonly column: WantedColumn } | undefined;
}

export const isCommentedOut = ({ effect }: Change): boolean => effect === 'risky' || effect === 'optional';

/** A table's name as an argument of Kysely's. SQLite has no schemas. */
export const tableArgument = ({ schema, name }: TableName): unknown =>
  perDialect((dialect) => (schema && dialect !== 'sqlite' ? `${schema}.${name}` : name));
