// With foreign keys on, SQLite's DROP TABLE first deletes the rows that refer to the table, and a transaction
// can't turn them off. So migrations run with them off, and this class does their work instead: temporary
// triggers carry out `on delete` and `on update`, and every key is checked when a migration ends.
import { CompiledQuery, sql, type QueryResult } from 'kysely';
import { createBuilder, type Builder } from '../../data/sql';
import { quoted } from './sqlite-rebuild';

const COMMENTS = /^(?:\s|--[^\n]*|\/\*[^]*?\*\/)+/;
const CHANGES_ROWS = /^(?:insert|update|delete|replace|with)\b/i;
const SETS_PRAGMA = /^pragma\s+(?:main\.)?foreign_keys\s*[=(]\s*["']?(\w+)/i;
const TRANSACTION =
  /^(begin|commit|end|rollback)(?:\s+(?:deferred|immediate|exclusive))?(?:\s+transaction)?[\s;]*$/i;
const SAVEPOINT = 'ravel_migration';

type KeyRow = Record<'child' | 'parent' | 'on_delete' | 'on_update' | 'columns', string>;
/** A column of the key, its default, and the column that it refers to. */
type KeyColumn = { from: string; defaultValue: string | null; to: string };

const KEYS_WITH_ACTIONS = sql<KeyRow>`select t.name as child, k."table" as parent, k.on_delete, k.on_update,
    '' || json_group_array(json_object('from', k."from",
      'defaultValue', (select dflt_value from pragma_table_info(t.name) where name = k."from" collate nocase),
      'to', coalesce(k."to", (select name from pragma_table_info(k."table") where pk = k.seq + 1), 'rowid'))) as columns
  from sqlite_master t, pragma_foreign_key_list(t.name) k
  where t.type = 'table' and exists (select 1 from sqlite_master where type = 'table' and name = k."table" collate nocase)
  group by t.name, k.id`;

/** The statement that carries out one action of a foreign key, inside a trigger on the table that it refers to. */
function actionOf(
  { child, parent, on_delete, on_update, columns: json }: KeyRow,
  event: 'delete' | 'update',
): string | undefined {
  const action = event === 'delete' ? on_delete : on_update;
  if (action === 'NO ACTION' || action === 'RESTRICT') return undefined;
  const columns = JSON.parse(json) as KeyColumn[];
  const keyOf = (row = ''): string => columns.map(({ from }) => row + quoted(from)).join(', ');
  const targetOf = (row = ''): string => columns.map(({ to }) => row + quoted(to)).join(', ');
  const table = quoted(child);
  const refersToOld = `(${keyOf()}) = (${targetOf('old.')})`;
  if (event === 'delete' && action === 'CASCADE') {
    if (child.toLowerCase() !== parent.toLowerCase()) return `delete from ${table} where ${refersToOld}`;
    // A trigger doesn't set itself off, so it has to find all the descendants in its own table at once.
    return `delete from ${table} where (${keyOf()}) in (with recursive gone (${targetOf()}) as (select ${targetOf('old.')}
      union select ${targetOf('c.')} from ${table} c, gone where (${keyOf('c.')}) = (${targetOf('gone.')})) select * from gone)`;
  }
  const values = columns.map(({ defaultValue, to }) => {
    if (action === 'CASCADE') return `new.${quoted(to)}`;
    return action === 'SET DEFAULT' ? (defaultValue ?? 'null') : 'null';
  });
  const hasChanged = event === 'update' ? ` and (${targetOf('old.')}) is not (${targetOf('new.')})` : '';
  return `update ${table} set (${keyOf()}) = (${values.join(', ')}) where ${refersToOld}${hasChanged}`;
}

/** Stands in for SQLite's foreign keys, on a connection where they are off. */
export class SqliteKeys {
  readonly #db: Builder;
  /** The names of the triggers, while they exist. */
  #triggers: string[] | undefined;
  /** False from a migration's `pragma foreign_keys = off` to its `on`, or to its end. */
  #areKeysOn = true;
  #hasSavepoint = false;
  #violations: Map<string, number> | undefined;

  constructor(db: Builder) {
    this.#db = db;
  }

  /** Runs one migration, and fails if it leaves more broken keys than it found. */
  async guard(migrate: (db: Builder) => Promise<unknown>): Promise<void> {
    const before = this.#violations ?? (await this.#findViolations());
    this.#areKeysOn = true;
    this.#hasSavepoint = false;
    await migrate(createBuilder('sqlite', (query) => this.#execute(query)));
    await this.#dropTriggers();
    this.#violations = await this.#findViolations();
    const added = [...this.#violations].filter(([violation, count]) => count > (before.get(violation) ?? 0));
    if (added.length > 0)
      throw new Error(
        `it breaks a foreign key: ${added.map(([violation, count]) => `${violation} (${count})`).join('; ')}`,
      );
  }

  async #execute(query: CompiledQuery): Promise<QueryResult<unknown>> {
    const text = query.sql.replace(COMMENTS, '');
    const setting = SETS_PRAGMA.exec(text)?.[1];
    if (setting) this.#areKeysOn = /^(?:on|yes|true|[1-9]\d*)$/i.test(setting);
    if (this.#areKeysOn && CHANGES_ROWS.test(text)) await this.#createTriggers();
    else if (!/^select\b/i.test(text)) await this.#dropTriggers();
    const verb = TRANSACTION.exec(text)?.[1]?.toLowerCase();
    return verb ? this.#asSavepoint(verb) : this.#db.executeQuery(query);
  }

  /** SQLite's recipe has a BEGIN and a COMMIT of its own. Inside the run's transaction, they mark a savepoint. */
  async #asSavepoint(verb: string): Promise<QueryResult<unknown>> {
    if (verb === 'begin') await this.#run(`savepoint ${SAVEPOINT}`);
    else if (verb === 'rollback') await this.#run(`rollback to ${SAVEPOINT}`);
    if (verb !== 'begin' && this.#hasSavepoint) await this.#run(`release ${SAVEPOINT}`);
    this.#hasSavepoint = verb === 'begin';
    return { rows: [] };
  }

  #run(text: string): Promise<unknown> {
    return this.#db.executeQuery(CompiledQuery.raw(text));
  }

  async #createTriggers(): Promise<void> {
    if (this.#triggers) return;
    const names: string[] = [];
    this.#triggers = names;
    for (const key of (await KEYS_WITH_ACTIONS.execute(this.#db)).rows) {
      for (const event of ['delete', 'update'] as const) {
        const action = actionOf(key, event);
        if (!action) continue;
        const name = `ravel_key_${names.length}`;
        names.push(name);
        await this.#run(
          `create temp trigger ${name} after ${event} on main.${quoted(key.parent)} begin ${action}; end`,
        );
      }
    }
  }

  async #dropTriggers(): Promise<void> {
    const names = this.#triggers ?? [];
    this.#triggers = undefined;
    for (const name of names) await this.#run(`drop trigger if exists temp.${name}`);
  }

  /** Each way in which keys are broken, with the number of rows. */
  async #findViolations(): Promise<Map<string, number>> {
    const violations = new Map<string, number>();
    const { rows } = await sql<{ name: string }>`select name from sqlite_master where type = 'table'`.execute(
      this.#db,
    );
    for (const { name } of rows) {
      try {
        const found = await sql<{ parent: string; total: number }>`select parent, count(*) as total
          from pragma_foreign_key_check(${name}) group by parent`.execute(this.#db);
        for (const { parent, total } of found.rows)
          violations.set(`rows of ${name} refer to no row of ${parent}`, Number(total));
      } catch (error) {
        // SQLite can't check a key whose target is not unique.
        if (!String(error).includes('foreign key mismatch')) throw error;
        violations.set((error as Error).message, 1);
      }
    }
    return violations;
  }
}
