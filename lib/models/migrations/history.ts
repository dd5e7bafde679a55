import { Migrator, sql, type Migration as KyselyMigration, type MigrationResultSet } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import type { Builder, Dialect } from '../../data/sql';
import { readCatalog } from '../catalog';
import { explainFailure } from '../schema/failures';
import { withStepContext } from '../schema/session';
import { loadMigration } from './files';
import type { Migration } from './migration';
import { CommitNeeded, PostgresRun } from './postgres-run';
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

/** What one transaction did. */
export interface Progress {
  /** The migrations that it applied or undid. */
  names: string[];
  /** The migration that it stopped before, because that one has to follow a commit. */
  next?: string | undefined;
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
    const names = new Set([...this.#files.keys(), ...applied.keys()]);
    return [...names].sort().map((name) => {
      const appliedAt = applied.get(name);
      if (appliedAt === undefined) return { name, state: 'pending', appliedAt };
      return { name, state: this.#files.has(name) ? 'applied' : 'missing', appliedAt };
    });
  }

  /** `committed` are the migrations that the run's earlier transactions applied. */
  async up(committed: readonly string[] = []): Promise<Progress> {
    const migrator = await this.#migrator();
    return this.#progressOf(await migrator.migrateToLatest(), committed);
  }

  async down(): Promise<Progress> {
    const migrator = await this.#migrator();
    return this.#progressOf(await migrator.migrateDown(), []);
  }

  async #run(migration: Migration): Promise<void> {
    await withStepContext(this.#db, this.#dialect, (context) => {
      const migrate = (db: Builder): Promise<unknown> =>
        migration(db, {
          sql,
          ...context,
          rebuildColumn: async (table, column, change) => {
            if (context.dialect === 'sqlite') return rebuildColumn(db, table, column, change);
            throw new Error("rebuildColumn() is for SQLite. Call it under if (dialect === 'sqlite')");
          },
        });
      return this.#keys ? this.#keys.guard(migrate) : migrate(this.#db);
    });
  }

  async #migrator(): Promise<Migrator> {
    const db = this.#db;
    const dialect = this.#dialect;
    const postgresRun = dialect === 'postgres' ? new PostgresRun(db) : undefined;
    const migrations: Record<string, KyselyMigration> = {};
    for (const { name, state } of await this.states()) {
      const file = this.#files.get(name);
      // An applied migration is loaded only to be undone. A missing file is a newer release's, or was deleted.
      const loaded = file && state === 'pending' ? await loadMigration(file) : undefined;
      migrations[name] = {
        up: async () => {
          // MySQL can't undo the previous migration, so a failure of this one must not undo that one's record.
          if (dialect === 'mysql') await sql`commit`.execute(db);
          if (!loaded) return;
          const migrate = (): Promise<void> => this.#run(loaded.up.bind(loaded));
          await (postgresRun ? postgresRun.next(migrate) : migrate());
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

  #progressOf({ error, results = [] }: MigrationResultSet, committed: readonly string[]): Progress {
    const names = results.filter(({ status }) => status === 'Success').map((each) => each.migrationName);
    const failed = results.find(({ status }) => status === 'Error')?.migrationName;
    if (error === undefined || error instanceof CommitNeeded) return { names, next: failed };
    const subject = failed ? `The migration ${failed}` : 'Migrating';
    throw new UsageError(
      'RAVEL_MIGRATION_FAILED',
      `${subject} failed: ${explainFailure(error)} ${this.#whatStands(committed)}`,
      { cause: error },
    );
  }

  #whatStands(committed: readonly string[]): string {
    if (this.#dialect === 'mysql')
      return "MySQL can't undo changes to a schema, so the steps before the failure stand. Undo them by hand before you try again.";
    if (committed.length === 0) return 'Nothing of this run was kept.';
    return `The migrations up to ${committed.at(-1)} stay applied, and nothing after them was kept.`;
  }
}
