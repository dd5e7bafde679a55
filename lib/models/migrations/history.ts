import { Migrator, sql, type Migration as KyselyMigration, type MigrationResultSet } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import type { Builder, Dialect } from '../../data/sql';
import { readCatalog } from '../catalog';
import { adviceFor } from '../schema/row-size';
import { contextOf } from '../schema/sync';
import { loadMigration } from './files';
import type { Migration } from './migration';
import type { SqliteKeys } from './sqlite-keys';
import { rebuildColumn } from './sqlite-rebuild';

/** The name holds the version of the records' format. */
const TABLE = 'ravel_migrations_v1';

export interface MigrationState {
  name: string;
  /** `missing`: the migration was applied, but its file is not in the folder. */
  state: 'applied' | 'pending' | 'missing';
  /** ISO 8601. */
  appliedAt: string | undefined;
}

/** The migrations of a folder, and which of them one database has applied. Use it under the schema lock. */
export class History {
  readonly #db: Builder;
  readonly #dialect: Dialect;
  readonly #files: ReadonlyMap<string, string>;
  readonly #keys: SqliteKeys | undefined;

  constructor(db: Builder, dialect: Dialect, files: ReadonlyMap<string, string>, keys?: SqliteKeys) {
    this.#keys = keys;
    this.#db = db;
    this.#dialect = dialect;
    this.#files = files;
  }

  /** By name. It changes nothing, and loads no file. */
  async states(): Promise<MigrationState[]> {
    const { tables } = await readCatalog(this.#db, this.#dialect);
    const hasTable = tables.some(({ name }) => name === TABLE);
    const records = hasTable ? await this.#db.selectFrom(TABLE).select(['name', 'timestamp']).execute() : [];
    const applied = new Map(records.map(({ name, timestamp }) => [name as string, timestamp as string]));
    return [...new Set([...this.#files.keys(), ...applied.keys()])].sort().map((name) => ({
      name,
      state: !applied.has(name) ? 'pending' : this.#files.has(name) ? 'applied' : 'missing',
      appliedAt: applied.get(name),
    }));
  }

  async up(): Promise<string[]> {
    return this.#namesIn(await (await this.#migrator()).migrateToLatest());
  }

  async down(): Promise<string[]> {
    return this.#namesIn(await (await this.#migrator()).migrateDown());
  }

  async #run(migration: Migration): Promise<void> {
    const context = await contextOf(this.#db, this.#dialect);
    const migrate = (db: Builder): Promise<unknown> =>
      migration(db, {
        sql,
        ...context,
        rebuildColumn: (table, column, change) =>
          context.dialect === 'sqlite'
            ? rebuildColumn(db, table, column, change)
            : Promise.reject(
                new Error("rebuildColumn() is for SQLite. Call it under if (dialect === 'sqlite')"),
              ),
      });
    await (this.#keys ? this.#keys.guard(migrate) : migrate(this.#db));
  }

  async #migrator(): Promise<Migrator> {
    const [db, dialect] = [this.#db, this.#dialect];
    const migrations: Record<string, KyselyMigration> = {};
    for (const { name, state } of await this.states()) {
      const file = this.#files.get(name);
      // An applied migration is loaded only to be undone. A missing file is a newer release's, or was deleted.
      const loaded = file && state === 'pending' ? await loadMigration(file) : undefined;
      migrations[name] = {
        up: async () => {
          // MySQL can't undo the previous migration, so a failure of this one must not undo that one's record.
          if (dialect === 'mysql') await sql`commit`.execute(db);
          if (loaded) await this.#run(loaded.up.bind(loaded));
        },
        down: async () => {
          const down = file && (await loadMigration(file)).down;
          if (!down) throw new Error(file ? 'it exports no down(db)' : 'its file is missing');
          await this.#run(down);
        },
      };
    }
    const schema =
      dialect === 'postgres'
        ? await sql<{ name: string }>`select current_schema() as name`.execute(db)
        : undefined;
    return new Migrator({
      db,
      provider: { getMigrations: () => Promise.resolve(migrations) },
      migrationTableName: TABLE,
      migrationLockTableName: `${TABLE}_lock`,
      migrationTableSchema: schema?.rows[0]?.name,
      // Branches are merged in any order.
      allowUnorderedMigrations: true,
      // The whole run is in one transaction already.
      disableTransactions: true,
    });
  }

  #namesIn({ error, results = [] }: MigrationResultSet): string[] {
    if (error === undefined) return results.map(({ migrationName }) => migrationName);
    const failed = results.find(({ status }) => status === 'Error')?.migrationName;
    const outcome =
      this.#dialect === 'mysql'
        ? "MySQL can't undo changes to a schema, so the steps before the failure stand. Undo them by hand before you try again."
        : 'Nothing of this run was kept.';
    throw new UsageError(
      'RAVEL_MIGRATION_FAILED',
      `${failed ? `The migration ${failed}` : 'Migrating'} failed: ${messageOf(error).replace(/\.?$/, '.')}${adviceFor(error)} ${outcome}`,
      { cause: error },
    );
  }
}
