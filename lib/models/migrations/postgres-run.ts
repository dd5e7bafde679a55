// On PostgreSQL the migrations of a run share a transaction, so that a failure keeps nothing. Each of them
// was written to follow a commit, though, so this class does between them what a commit would have done.
import { sql } from 'kysely';
import type { Builder } from '../../data/sql';

/** The error for using an enum's value before the transaction that added it has committed. */
const UNSAFE_NEW_ENUM_VALUE = '55P04';

// A table can't be altered while it has checks pending. The constraints are named one by one, because nothing
// undoes `set constraints all`. If a check fails it stays pending, since a later migration may mend the rows.
const RUN_DEFERRED_CHECKS = sql`do $$
  declare names text; deferred text;
  begin
    select string_agg(name, ', '), string_agg(name, ', ') filter (where condeferred) into names, deferred
      from pg_constraint, format('%s.%I', connamespace::regnamespace, conname) as name
      where condeferrable and has_schema_privilege(connamespace, 'usage') and not pg_is_other_temp_schema(connamespace);
    if names is not null then execute 'set constraints ' || names || ' immediate'; end if;
    if deferred is not null then execute 'set constraints ' || deferred || ' deferred'; end if;
  exception when integrity_constraint_violation or wrong_object_type then null;
  end $$`;

interface State {
  /** The session's settings, as a JSON object. */
  settings: string;
  /** It changes when an enum gains a value. */
  enumValues: string;
}

const STATE = sql<State>`select
    (select json_object_agg(name, current_setting(name))::text
      from (select name from pg_settings where context = 'user' union all select 'role') as settings) as settings,
    (select concat(count(*), ' ', max(oid)) from pg_enum) as "enumValues"`;

/** Thrown in place of running a migration that can succeed only after the earlier ones are committed. */
export class CommitNeeded extends Error {}

/** The migrations that one transaction applies. */
export class PostgresRun {
  readonly #db: Builder;
  /** As it was before the first migration. */
  #initial: State | undefined;

  constructor(db: Builder) {
    this.#db = db;
  }

  /** Runs the next migration. If it throws `CommitNeeded`, the migration has been undone. */
  async next(migrate: () => Promise<void>): Promise<void> {
    const db = this.#db;
    const [state] = (await STATE.execute(db)).rows as [State];
    if (this.#initial) await this.#reset(this.#initial);
    else this.#initial = state;
    if (state.enumValues === this.#initial.enumValues) return migrate();

    await sql`savepoint ravel_migration`.execute(db);
    try {
      await migrate();
    } catch (error) {
      if ((Object(error) as { code?: unknown }).code !== UNSAFE_NEW_ENUM_VALUE) throw error;
      await sql`rollback to savepoint ravel_migration`.execute(db);
      throw new CommitNeeded();
    }
  }

  /** Clears what the previous migration left: pending checks, temporary tables, and each `set local`. */
  async #reset({ settings }: State): Promise<void> {
    await RUN_DEFERRED_CHECKS.execute(this.#db);
    await sql`discard temp`.execute(this.#db);
    await sql`select set_config(key, value, true) from json_each_text(${settings}::json)
      where current_setting(key) <> value and key !~ '^transaction_'`.execute(this.#db);
  }
}
