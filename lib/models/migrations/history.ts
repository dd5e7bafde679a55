import { Migrator, sql, type Migration as KyselyMigration, type MigrationResultSet } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../errors/faults';
import { inspect } from '../schema/inspect';
import type { Builder, Dialect } from '../../sql';
import { loadMigration } from './files';

/** The name holds the version of the records' format. */
const TABLE = 'ravel_migrations_v1';

export interface MigrationState {
  name: string;
  /** `missing`: the database has had it, but its file is not in the folder. */
  state: 'applied' | 'pending' | 'missing';
  /** ISO 8601. */
  appliedAt: string | undefined;
}

/** The migrations of a folder, and what one database has had of them. Use it under the schema's lock. */
export class History {
  readonly #db: Builder;
  readonly #dialect: Dialect;
  readonly #files: ReadonlyMap<string, string>;

  constructor(db: Builder, dialect: Dialect, files: ReadonlyMap<string, string>) {
    this.#db = db;
    this.#dialect = dialect;
    this.#files = files;
  }

  /** By name. It changes nothing, and loads no file. */
  async states(): Promise<MigrationState[]> {
    const hasTable = (await inspect(this.#db, this.#dialect)).some(({ name }) => name === TABLE);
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

  async #migrator(): Promise<Migrator> {
    const [db, dialect] = [this.#db, this.#dialect];
    const migrations: Record<string, KyselyMigration> = {};
    for (const { name, state } of await this.states()) {
      const file = this.#files.get(name);
      // One that has run is loaded only to be undone. A missing one is a newer release's, or was deleted.
      const loaded = file && state === 'pending' ? await loadMigration(file) : undefined;
      migrations[name] = {
        up: async () => {
          // MySQL can't undo the DDL of the one before, so a failure here must not undo its record.
          if (dialect === 'mysql') await sql`commit`.execute(db);
          await loaded?.up(db, { sql, dialect });
        },
        down: async () => {
          const down = file && (await loadMigration(file)).down;
          if (!down) throw new Error(file ? 'it exports no down(db)' : 'its file is missing');
          await down(db, { sql, dialect });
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
      `${failed ? `The migration ${failed}` : 'Migrating'} failed: ${messageOf(error).replace(/\.?$/, '.')} ${outcome}`,
      { cause: error },
    );
  }
}
