import { sql, type RawBuilder } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import type { Probe } from '../../core/kernel';
import type { Transactions } from '../transactions';
import { builderOn } from './builder';
import type { Builder, Dialect } from './dialect';
import type { SqlProvider } from './provider';
import { changeSchema, outsideTransaction } from './schema-lock';

/** A change to an existing table. Replicas of older releases must be able to use the table during and after it. */
export interface Upgrade {
  /**
   * True if the app works without it, as without an index. The app then doesn't wait for it, and on PostgreSQL
   * it runs outside a transaction, as `create index concurrently` must.
   */
  readonly inBackground?: boolean;
  /** It must be safe to run twice, since a crash may come before its version is recorded. */
  run(db: Builder, dialect: Dialect): Promise<unknown>;
}

/** A table that Ravel keeps for itself. A change that older releases can't work with needs a new name. */
export interface OwnTable {
  readonly name: string;
  /**
   * Makes the table and its indexes, in their newest form. MySQL commits each such statement by itself, so there
   * they must all be in the one `create table`. Otherwise a crash could leave a table without its indexes.
   */
  create(db: Builder, dialect: Dialect): Promise<unknown>;
  /** The steps from the first form to the newest. A table's version is the number that it has had, so only append. */
  readonly upgrades?: readonly Upgrade[];
}

/** The version of each table that has upgrades. A table with no row here is at version 0. */
const VERSIONS = 'ravel_versions_v1';

/** Each query gives a row if the table exists. None needs a privilege, or fails a transaction. */
const LOOK_UP: Record<Dialect, (name: string) => RawBuilder<unknown>> = {
  postgres: (name) => sql`select 1 from pg_class where relname = ${name} and pg_table_is_visible(oid)`,
  mysql: (name) =>
    sql`select 1 from information_schema.tables where table_schema = database() and table_name = ${name}`,
  sqlite: (name) => sql`select 1 from sqlite_master where type = 'table' and name = ${name}`,
};

const newestVersion = ({ upgrades = [] }: OwnTable): number => upgrades.length;
const requiredVersion = ({ upgrades = [] }: OwnTable): number =>
  upgrades.findLastIndex((upgrade) => !upgrade.inBackground) + 1;

/** Makes and upgrades one feature's tables in one database. Where they are up to date, it takes no lock. */
export class OwnTables {
  readonly #transactions: Transactions;
  readonly #provider: SqlProvider;
  readonly #tables: readonly OwnTable[];
  #ensuring: Promise<void> | undefined;
  /** Whether `start()` found the database down, and so left the upgrades for when it is back. */
  #isStartPending = false;

  /** Whether the tables are known to be usable, so that a caller in a hurry can skip `ensure()`. */
  isReady = false;

  constructor(transactions: Transactions, provider: SqlProvider, tables: readonly OwnTable[]) {
    this.#transactions = transactions;
    this.#provider = provider;
    this.#tables = tables;
  }

  /** For `Feature.start`. It rejects only for what needs a person, such as a missing right, and not for an outage. */
  async start(): Promise<void> {
    try {
      await this.ensure();
    } catch (error) {
      if (error instanceof UsageError) throw error;
      this.#isStartPending = true;
      const { cause = error } = Object(error) as { cause?: unknown };
      this.#provider.log.warn('The app is not ready until this database answers: %s', messageOf(cause));
      return;
    }
    await this.#beginUpgrades();
  }

  /** For `Feature.probes`. After a start during an outage, the app is not ready until the tables are there. */
  probes(): Probe[] {
    if (!this.#isStartPending) return [];
    return [{ name: `${this.#provider.name} tables`, check: () => this.ensure() }];
  }

  /** Call it before each use, since the app may have started during an outage, or be served without `listen()`. */
  async ensure(): Promise<void> {
    if (this.isReady) return;
    const { name, dialect } = this.#provider;
    const { db, isSandboxed } = this.#transactions;
    const isOpen = this.#transactions.isOpen(name);

    if (dialect === 'sqlite' && (isOpen || isSandboxed)) {
      // SQLite's only connection is taken. The tables are made in that transaction, and go if it is undone.
      return db.scoped(name, { propagation: 'savepoint' }, async ({ transaction }) => {
        await this.#change(builderOn(dialect, transaction[name]), requiredVersion);
        void db.afterCommit(() => this.#markReady());
      });
    }
    // Asking on the caller's connection avoids waiting for a second one, which a full pool would never give.
    if (isOpen && (await this.#areAt(builderOn(dialect, db.current(name)), requiredVersion)))
      return this.#markReady();
    return (this.#ensuring ??= this.#bringTo(requiredVersion)
      .then(() => this.#markReady())
      .finally(() => (this.#ensuring = undefined)));
  }

  /** For `Feature.createTables`. Makes the missing tables and gives their names, and runs every upgrade. */
  create(): Promise<string[]> {
    return this.#bringTo(newestVersion);
  }

  #markReady(): void {
    this.isReady = true;
    if (!this.#isStartPending) return;
    this.#isStartPending = false;
    void this.#beginUpgrades();
  }

  /** Resolves once the background upgrades have begun, if any is due. It never rejects. */
  async #beginUpgrades(): Promise<void> {
    const hasAny = this.#tables.some((table) => newestVersion(table) > requiredVersion(table));
    if (!hasAny || this.#transactions.isSandboxed) return;
    const warn = (error: unknown): void => {
      const { cause } = Object(error) as { cause?: { reason?: unknown } };
      // The app has closed its pool, and that is no fault.
      if (cause?.reason === 'RAVEL_TRANSACTION_ENDED') return;
      this.#provider.log.warn('An upgrade is left for the next start. %s', messageOf(error));
    };
    try {
      if (!(await this.#read((db) => this.#areAt(db, newestVersion)))) this.create().catch(warn);
    } catch (error) {
      warn(error);
    }
  }

  async #bringTo(versionOf: (table: OwnTable) => number): Promise<string[]> {
    if (await this.#read((db) => this.#areAt(db, versionOf))) return [];
    return changeSchema(this.#transactions, this.#provider, (db) => this.#change(db, versionOf));
  }

  async #read<T>(work: (db: Builder) => Promise<T>): Promise<T> {
    const transactions = this.#transactions;
    const source = transactions.sourceNamed(this.#provider.name, "Ravel's own tables");
    const branch = await transactions.outside(() => source.begin({ readOnly: true }));
    return work(builderOn(this.#provider.dialect, branch.connection)).finally(() => branch.exit(false));
  }

  async #areAt(db: Builder, versionOf: (table: OwnTable) => number): Promise<boolean> {
    for (const table of this.#tables) {
      if (!(await this.#exists(db, table.name))) return false;
      if (versionOf(table) > 0 && (await this.#storedVersion(db, table)) < versionOf(table)) return false;
    }
    return true;
  }

  /** Gives the names of the tables that it made. The caller holds the schema lock. */
  async #change(db: Builder, versionOf: (table: OwnTable) => number): Promise<string[]> {
    const missing = [];
    for (const table of this.#tables) {
      if (!(await this.#exists(db, table.name))) missing.push(table);
      else if (versionOf(table) > 0) await this.#upgrade(db, table, versionOf(table));
    }
    for (const table of missing) await this.#make(db, table);
    return missing.map(({ name }) => name);
  }

  async #make(db: Builder, table: OwnTable): Promise<void> {
    try {
      await table.create(db, this.#provider.dialect);
      if (newestVersion(table) > 0) await this.#storeVersion(db, table, newestVersion(table));
    } catch (cause) {
      throw this.#failure(`has no table ${table.name}, and making it failed`, cause);
    }
  }

  async #upgrade(db: Builder, table: OwnTable, version: number): Promise<void> {
    const { dialect } = this.#provider;
    try {
      const due = table.upgrades?.slice(await this.#storedVersion(db, table), version) ?? [];
      // If one upgrade runs outside the transaction they all do, or it would wait for the locks of those before it.
      for (const upgrade of due) {
        const run = (builder: Builder): Promise<unknown> => upgrade.run(builder, dialect);
        if (due.some((each) => each.inBackground))
          await outsideTransaction(this.#transactions, this.#provider, db, run);
        else await run(db);
      }
      if (due.length > 0) await this.#storeVersion(db, table, version);
    } catch (cause) {
      throw this.#failure(`has an older form of the table ${table.name}, and upgrading it failed`, cause);
    }
  }

  #failure(problem: string, cause: unknown): UsageError {
    return new UsageError(
      'RAVEL_TABLE_MISSING',
      `The database '${this.#provider.name}' ${problem}: ${messageOf(cause)}. Run 'ravel migrate up' as a database user who can make tables.`,
      { cause },
    );
  }

  async #exists(db: Builder, name: string): Promise<boolean> {
    const { rows } = await LOOK_UP[this.#provider.dialect](name).execute(db);
    return rows.length > 0;
  }

  async #storedVersion(db: Builder, { name }: OwnTable): Promise<number> {
    if (!(await this.#exists(db, VERSIONS))) return 0;
    const query = sql<{ version: unknown }>`select version from ${sql.table(VERSIONS)} where name = ${name}`;
    const { rows } = await query.execute(db);
    return Number(rows[0]?.version ?? 0);
  }

  async #storeVersion(db: Builder, { name }: OwnTable, version: number): Promise<void> {
    const versions = sql.table(VERSIONS);
    if (!(await this.#exists(db, VERSIONS)))
      await sql`create table ${versions} (name varchar(64) not null primary key, version integer not null)`.execute(
        db,
      );
    await sql`delete from ${versions} where name = ${name}`.execute(db);
    await sql`insert into ${versions} (name, version) values (${name}, ${version})`.execute(db);
  }
}
