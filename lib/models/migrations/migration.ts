import type { Kysely, Sql } from 'kysely';

/** What `rebuildColumn` changes about a column. Whatever is left out stays as it is. */
export interface ColumnChange {
  /** The new type, such as `'double precision'`. */
  type?: string;
  /** The column that it refers to, such as `'teams.id'`, or `null` to remove its foreign key. */
  references?: string | null;
  /** Goes with `references`. The default is `'restrict'`. */
  onDelete?: 'restrict' | 'cascade' | 'set null' | 'set default';
}

/**
 * A migration's `up` or `down`.
 *
 * @example
 * ```ts
 * import type { Migration } from 'ravel/models';
 *
 * export const up: Migration = async (db, { sql }) => {
 *   await sql`update players set level = 1 where level is null`.execute(db);
 * };
 * ```
 */
export type Migration = (
  db: Kysely<Record<string, Record<string, unknown>>>,
  tools: {
    /** Kysely's own `sql`, so that the file needs no import of it. */
    sql: Sql;
    dialect: 'postgres' | 'mysql' | 'sqlite';
    /** On MySQL, the name of the connection's database. Elsewhere it is empty. */
    database: string;
    /** On SQLite, changes a column's type or foreign key by copying its table. Rows, indexes and triggers are kept. */
    rebuildColumn: (table: string, column: string, change: ColumnChange) => Promise<void>;
  },
) => Promise<unknown>;
