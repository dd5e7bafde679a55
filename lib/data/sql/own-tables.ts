import { sql, type RawBuilder } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import type { Transactions } from '../transactions';
import { builderOn } from './builder';
import type { Builder, Dialect } from './dialect';
import type { SqlProvider } from './provider';
import { changeSchema } from './schema-lock';

/** A table that Ravel keeps for itself. A change to its form needs another version in its name. */
export interface OwnTable {
  readonly name: `ravel_${string}_v${number}`;
  /**
   * Makes the table and its indexes. MySQL commits each such statement by itself, so there they must all be
   * in the one `create table`. Otherwise a crash could leave a table without its indexes.
   */
  create(db: Builder, dialect: Dialect): Promise<unknown>;
}

/** Each query gives a row if the table exists. None needs a privilege, or fails a transaction. */
const LOOK_UP: Record<Dialect, (name: string) => RawBuilder<unknown>> = {
  postgres: (name) => sql`select 1 from pg_class where relname = ${name} and pg_table_is_visible(oid)`,
  mysql: (name) =>
    sql`select 1 from information_schema.tables where table_schema = database() and table_name = ${name}`,
  sqlite: (name) => sql`select 1 from sqlite_master where type = 'table' and name = ${name}`,
};

/** Makes one feature's tables in one database. Where they exist already, it changes nothing and takes no lock. */
export class OwnTables {
  readonly #transactions: Transactions;
  readonly #provider: SqlProvider;
  readonly #tables: readonly OwnTable[];
  #ensuring: Promise<void> | undefined;

  /** Whether the tables are known to exist, so that a caller in a hurry can skip `ensure()`. */
  isReady = false;

  constructor(transactions: Transactions, provider: SqlProvider, tables: readonly OwnTable[]) {
    this.#transactions = transactions;
    this.#provider = provider;
    this.#tables = tables;
  }

  /** Call it in `start()`, and before each use, since an app may be served without `listen()`. */
  async ensure(): Promise<void> {
    if (this.isReady) return;
    const { name, dialect } = this.#provider;
    const { db, isSandboxed } = this.#transactions;
    const isOpen = this.#transactions.isOpen(name);
    const finish = (): void => void (this.isReady = true);

    if (dialect === 'sqlite' && (isOpen || isSandboxed)) {
      // SQLite's only connection is taken. The tables are made in that transaction, and go if it is undone.
      return db.scoped(name, { propagation: 'savepoint' }, async ({ transaction }) => {
        await this.#createMissing(builderOn(dialect, transaction[name]));
        void db.afterCommit(finish);
      });
    }
    // Asking on the caller's connection avoids waiting for a second one, which a full pool would never give.
    if (isOpen && (await this.#missing(builderOn(dialect, db.current(name)))).length === 0) return finish();
    return (this.#ensuring ??= this.create()
      .then(finish)
      .finally(() => (this.#ensuring = undefined)));
  }

  /** Makes the missing tables under the schema lock, and gives their names. This is for `Feature.createTables`. */
  async create(): Promise<string[]> {
    const transactions = this.#transactions;
    const source = transactions.sourceNamed(this.#provider.name, "Ravel's own tables");
    const branch = await transactions.outside(() => source.begin({ readOnly: true }));
    const missing = await this.#missing(builderOn(this.#provider.dialect, branch.connection)).finally(() =>
      branch.exit(false),
    );
    if (missing.length === 0) return [];
    return changeSchema(transactions, this.#provider, (db) => this.#createMissing(db));
  }

  async #missing(db: Builder): Promise<OwnTable[]> {
    const missing = [];
    for (const table of this.#tables) {
      const { rows } = await LOOK_UP[this.#provider.dialect](table.name).execute(db);
      if (rows.length === 0) missing.push(table);
    }
    return missing;
  }

  async #createMissing(db: Builder): Promise<string[]> {
    const missing = await this.#missing(db);
    for (const table of missing) {
      await table.create(db, this.#provider.dialect).catch((cause: unknown) => {
        throw new UsageError(
          'RAVEL_TABLE_MISSING',
          `The database '${this.#provider.name}' has no table ${table.name}, and making it failed: ${messageOf(cause)}. Run 'ravel migrate up' as a database user who can make tables.`,
          { cause },
        );
      });
    }
    return missing.map(({ name }) => name);
  }
}
