// The rules for the names of fields, tables and columns.
import type { Dialect } from '../data/sql';

/** How a Model derives the names of its columns from those of its fields. */
export type Naming = 'snake_case' | undefined;

export const NAME_RULE = 'at most 63 letters, digits and underscores, with no digit first';
export const SQL_NAME_RULE = "at most 64 characters, with no '.', '?', ' as ' or outer spaces";

/** Whether a name suits a field: it is short enough to be a column's on every database. */
export const isName = (name: unknown): name is string =>
  typeof name === 'string' && /^[A-Za-z_]\w{0,62}$/.test(name) && name !== '__proto__';

/**
 * Whether a Model can refer to an existing table or column of this name. Kysely splits a name at '.' and
 * ' as ' and trims it, and mysql2 takes '?' for a parameter even between quotes.
 */
export const isSqlName = (name: unknown): name is string =>
  typeof name === 'string' &&
  /^[^.?\p{Cc}\p{Surrogate}\u2028\u2029]{1,64}$/u.test(name) &&
  name === name.trim() &&
  !name.includes(' as ') &&
  !['*', '__proto__'].includes(name);

/** A name as an identifier in SQL. */
export const quoted = (dialect: Dialect, name: string): string =>
  dialect === 'mysql' ? `\`${name.replaceAll('`', '``')}\`` : `"${name.replaceAll('"', '""')}"`;

/** The column of a field that names none. In snake case, `userID` is `user_id` and `line2` stays `line2`. */
export function columnNameOf(field: string, naming: Naming): string {
  if (naming === undefined) return field;
  return field.replace(/(?<=[a-z\d])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])/g, '_').toLowerCase();
}
