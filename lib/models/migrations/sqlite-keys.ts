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

type KeyRow = Record<'child' | 'parent' | 'on_delete' | 'on_update' | 'pairs', string>;
/** A column of the key, its default, and the column that it refers to. */
type Pair = [from: string, preset: string | null, to: string];

const KEYS_WITH_ACTIONS = sql<KeyRow>`select t.name as child, k."table" as parent, k.on_delete, k.on_update,
    '' || json_group_array(json_array(k."from",
      (select dflt_value from pragma_table_info(t.name) where name = k."from" collate nocase),
      coalesce(k."to", (select name from pragma_table_info(k."table") where pk = k.seq + 1), 'rowid'))) as pairs
  from sqlite_master t, pragma_foreign_key_list(t.name) k
  where t.type = 'table' and exists (select 1 from sqlite_master where type = 'table' and name = k."table" collate nocase)
  group by t.name, k.id`;

/** The statement that carries out one action of a foreign key, inside a trigger on the table that it refers to. */
function actionOf(
  { child, parent, on_delete, on_update, pairs: json }: KeyRow,
  event: 'delete' | 'update',
): string | undefined {
  const action = event === 'delete' ? on_delete : on_update;
  if (action === 'NO ACTION' || action === 'RESTRICT') return undefined;
  const pairs = JSON.parse(json) as Pair[];
  const list = (side: 0 | 2, prefix = ''): string =>
    pairs.map((pair) => prefix + quoted(pair[side])).join(', ');
  const [table, refers] = [quoted(child), `(${list(0)}) = (${list(2, 'old.')})`];
  if (event === 'delete' && action === 'CASCADE') {
    if (child.toLowerCase() !== parent.toLowerCase()) return `delete from ${table} where ${refers}`;
    // A trigger doesn't set itself off, so it has to find all the descendants in its own table at once.
    return `delete from ${table} where (${list(0)}) in (with recursive gone (${list(2)}) as (select ${list(2, 'old.')}
      union select ${list(2, 'c.')} from ${table} c, gone where (${list(0, 'c.')}) = (${list(2, 'gone.')})) select * from gone)`;
  }
  const values = pairs.map(([, preset, to]) =>
    action === 'CASCADE' ? `new.${quoted(to)}` : action === 'SET DEFAULT' ? (preset ?? 'null') : 'null',
  );
  const hasChanged = event === 'update' ? ` and (${list(2, 'old.')}) is not (${list(2, 'new.')})` : '';
  return `update ${table} set (${list(0)}) = (${values.join(', ')}) where ${refers}${hasChanged}`;
}

/** Stands in for SQLite's foreign keys, on a connection where they are off. */
export class SqliteKeys {
  readonly #db: Builder;
  /** The names of the triggers, while they exist. */
  #triggers: string[] | undefined;
  /** False from a migration's `pragma foreign_keys = off` to its `on`, or to its end. */
  #isOn = true;
  #hasBegun = false;
  #faults: Map<string, number> | undefined;

  constructor(db: Builder) {
    this.#db = db;
  }

  /** Runs one migration, and fails if it leaves more broken keys than it found. */
  async guard(migrate: (db: Builder) => Promise<unknown>): Promise<void> {
    const before = this.#faults ?? (await this.#findFaults());
    [this.#isOn, this.#hasBegun] = [true, false];
    await migrate(createBuilder('sqlite', (query) => this.#execute(query)));
    await this.#dropTriggers();
    this.#faults = await this.#findFaults();
    const added = [...this.#faults].filter(([fault, count]) => count > (before.get(fault) ?? 0));
    if (added.length > 0)
      throw new Error(
        `it breaks a foreign key: ${added.map(([fault, count]) => `${fault} (${count})`).join('; ')}`,
      );
  }

  async #execute(query: CompiledQuery): Promise<QueryResult<unknown>> {
    const text = query.sql.replace(COMMENTS, '');
    const setting = SETS_PRAGMA.exec(text)?.[1];
    if (setting) this.#isOn = /^(?:on|yes|true|[1-9]\d*)$/i.test(setting);
    if (this.#isOn && CHANGES_ROWS.test(text)) await this.#createTriggers();
    else if (!/^select\b/i.test(text)) await this.#dropTriggers();
    const verb = TRANSACTION.exec(text)?.[1]?.toLowerCase();
    return verb ? this.#asSavepoint(verb) : this.#db.executeQuery(query);
  }

  /** SQLite's recipe has a BEGIN and a COMMIT of its own. Inside the run's transaction, they mark a savepoint. */
  async #asSavepoint(verb: string): Promise<QueryResult<unknown>> {
    if (verb === 'begin') await this.#run(`savepoint ${SAVEPOINT}`);
    else if (verb === 'rollback') await this.#run(`rollback to ${SAVEPOINT}`);
    if (verb !== 'begin' && this.#hasBegun) await this.#run(`release ${SAVEPOINT}`);
    this.#hasBegun = verb === 'begin';
    return { rows: [] };
  }

  #run(text: string): Promise<unknown> {
    return this.#db.executeQuery(CompiledQuery.raw(text));
  }

  async #createTriggers(): Promise<void> {
    if (this.#triggers) return;
    const names: string[] = (this.#triggers = []);
    for (const key of (await KEYS_WITH_ACTIONS.execute(this.#db)).rows) {
      for (const event of ['delete', 'update'] as const) {
        const [action, name] = [actionOf(key, event), `ravel_key_${names.length}`];
        if (!action) continue;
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
  async #findFaults(): Promise<Map<string, number>> {
    const faults = new Map<string, number>();
    const { rows } = await sql<{ name: string }>`select name from sqlite_master where type = 'table'`.execute(
      this.#db,
    );
    for (const { name } of rows) {
      try {
        const found = await sql<{ parent: string; total: number }>`select parent, count(*) as total
          from pragma_foreign_key_check(${name}) group by parent`.execute(this.#db);
        for (const { parent, total } of found.rows)
          faults.set(`rows of ${name} refer to no row of ${parent}`, Number(total));
      } catch (error) {
        // SQLite can't check a key whose target is not unique.
        if (!String(error).includes('foreign key mismatch')) throw error;
        faults.set((error as Error).message, 1);
      }
    }
    return faults;
  }
}
