import type { Dialect, Statement } from '../../data/sql';
import { badQuery } from '../issues';

const MAX_PARAMETERS = { sqlite: 32_766, postgres: 65_535, mysql: Infinity };
/** MySQL sorts JSON values along with the keys, and fails if one row doesn't fit in its sort buffer. */
const SORT_BYTES_FOR_JSON = 16 * 1024 * 1024;

/** The optimizer hint that lets MySQL sort rows that have so many JSON columns. */
export const sortHintFor = (jsonColumns: number): string =>
  `SET_VAR(sort_buffer_size = ${jsonColumns * SORT_BYTES_FOR_JSON}) `;

/** A name as an identifier. */
export const quoted = (dialect: Dialect, name: string): string =>
  dialect === 'mysql' ? `\`${name.replaceAll('`', '``')}\`` : `"${name.replaceAll('"', '""')}"`;

/** A table's name with its schema, quoted. SQLite has no schemas. */
export function tableNameOf(dialect: Dialect, { schema, table }: { schema?: string; table: string }): string {
  const name = quoted(dialect, table);
  return schema === undefined || dialect === 'sqlite' ? name : `${quoted(dialect, schema)}.${name}`;
}

/** What a statement needs to know of a table that it uses. */
interface TableTraits {
  readonly isZoned: boolean;
  readonly jsonColumns: number;
  readonly actual: { readonly isMariaDb: boolean };
}

/** Gathers the parameters of one statement. They have to be bound in the order in which they appear in it. */
export class SqlWriter {
  readonly #parameters: unknown[] = [];
  readonly #main: TableTraits;
  #aliases = 0;
  #isZoned: boolean;

  readonly dialect: Dialect;

  constructor(dialect: Dialect, main: TableTraits) {
    this.dialect = dialect;
    this.#main = main;
    this.#isZoned = main.isZoned;
  }

  /** The placeholder for a value. */
  bind(value: unknown): string {
    const place = this.#parameters.push(value);
    return this.dialect === 'postgres' ? `$${place}` : '?';
  }

  /** A fresh name for another table that the statement reads. */
  aliasFor(table: TableTraits): string {
    this.#isZoned ||= table.isZoned;
    return quoted(this.dialect, `related ${++this.#aliases}`);
  }

  /** The finished statement. `sql` begins with its verb. */
  finish(sql: string): Statement {
    const most = MAX_PARAMETERS[this.dialect];
    if (this.#parameters.length > most) throw badQuery('where', `has more than ${most} values to compare`);
    return { sql: this.dialect === 'mysql' ? this.#withSettings(sql) : sql, parameters: this.#parameters };
  }

  /** Changes settings for this statement alone, so that the app's own SQL on the connection is unaffected. */
  #withSettings(sql: string): string {
    const { jsonColumns, actual } = this.#main;
    const settings = this.#isZoned ? ["time_zone = '+00:00'"] : [];
    // That guard is against a forgotten condition, and a Model's writes always have theirs.
    if (/^(?:update|delete) /.test(sql)) settings.push('sql_safe_updates = 0');
    if (actual.isMariaDb)
      return settings.length > 0 ? `set statement ${settings.join(', ')} for ${sql}` : sql;
    let hints = settings.map((setting) => `SET_VAR(${setting}) `).join('');
    if (jsonColumns > 0 && sql.includes(' order by ')) hints += sortHintFor(jsonColumns);
    return hints ? sql.replace(' ', ` /*+ ${hints}*/ `) : sql;
  }
}
