import { sql, type AliasedRawBuilder, type Compilable, type SelectQueryBuilder } from 'kysely';
import type { Builder, Statement } from '../../data/sql';
import type { Values } from '../field-spec';
import { badQuery } from '../issues';
import { quoted } from '../names';
import type { Table } from '../table';
import { sortHintFor } from './sort-hint';

export type Select = SelectQueryBuilder<Record<string, Values>, string, object>;

const MAX_PARAMETERS = { sqlite: 32_766, postgres: 65_535, mysql: Infinity };

/** SQL expressions as a list to select. Results are read by position, so their names don't matter. */
export const selectionsOf = (list: readonly string[]): AliasedRawBuilder<unknown, string>[] =>
  list.map((text, place) => sql.raw(text).as(`c${place}`));

/** A table under the name that it has in one statement. */
export class Source {
  /** Every table of the statement. */
  readonly #tables: Table[];

  readonly table: Table;
  readonly alias: string;
  /** Whether the statement stops after a number of this table's rows. */
  isPaged = false;

  /** A statement's main table goes by its own name. The others come from `another`. */
  constructor(table: Table, alias = table.name, tables = [table]) {
    this.table = table;
    this.alias = alias;
    this.#tables = tables;
  }

  get db(): Builder {
    return this.table.database.builder;
  }

  /** The table as `from` and `join` take it. */
  get aliased(): AliasedRawBuilder<Values, string> {
    return sql.table(this.table.layout.name).$castTo<Values>().as(this.alias);
  }

  /** Another table that the same statement reads. */
  another(table: Table): Source {
    return new Source(table, `related ${this.#tables.push(table)}`, this.#tables);
  }

  /** The SQL that refers to a field's column. */
  reference(name: string): string {
    return `${quoted(this.table.database.dialect, this.alias)}.${this.table.layout.column(name).sql}`;
  }

  /** The finished statement, of which this is the main table. */
  compile(query: Compilable): Statement {
    const { dialect } = this.table.database;
    const { sql: text, parameters } = query.compile();
    const max = MAX_PARAMETERS[dialect];
    if (parameters.length > max) throw badQuery('where', `has more than ${max} values to compare`);
    return { sql: dialect === 'mysql' ? this.#withSettings(text) : text, parameters };
  }

  /** Changes settings for this statement alone, so that the app's own SQL on the connection is unaffected. */
  #withSettings(text: string): string {
    const { jsonColumns, actual } = this.table.layout;
    const settings = this.#tables.some(({ layout }) => layout.isZoned) ? ["time_zone = '+00:00'"] : [];
    // That guard is against a forgotten condition, and a Model's writes always have theirs.
    if (/^(?:update|delete) /.test(text)) settings.push('sql_safe_updates = 0');
    if (actual.isMariaDb)
      return settings.length > 0 ? `set statement ${settings.join(', ')} for ${text}` : text;
    let hints = settings.map((setting) => `SET_VAR(${setting}) `).join('');
    if (jsonColumns > 0 && text.includes(' order by ')) hints += sortHintFor(jsonColumns);
    return hints ? text.replace(' ', ` /*+ ${hints}*/ `) : text;
  }
}
