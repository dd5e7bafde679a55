// The parameter 'row security', for one database that holds tenants' rows.
import { UsageError } from '../../../decorators/usage-error';
import { currentValues, withValues, type ContextValues } from '../../core/unit-of-work';
import { builderOn, type SqlProvider } from '../../data/sql';
import { sqlSupportOf, type DataSource } from '../../data/transactions';
import type { DatabaseNeeds } from '../needs';
import type { WantedTable } from '../schema/wanted';
import { checkRowSecurity } from './check';
import { currentSettingValue, SETTING_NAME } from './policy';

/** What row security needs of the Models' database. */
interface SecuredDatabase {
  readonly provider: SqlProvider;
  readonly wanted: readonly WantedTable[];
  sync(): Promise<void>;
}

/** The context of work on the schema. It is told from any other `acrossTenants` by its identity. */
const SCHEMA_WORK: ContextValues = { noTenant: 'across' };

/** Runs work that sees every tenant's rows and doesn't wait for the check, since it may be what adds the policies. */
export const asSchemaWork = <T>(work: () => T): T => withValues(SCHEMA_WORK, work);

/** Passes the tenant to PostgreSQL, and lets no transaction begin until the policies are known to hold. */
export class RowSecurity {
  readonly #needs: DatabaseNeeds;
  readonly #database: SecuredDatabase;
  /** Undefined if the provider can't pass the tenant. */
  readonly #source: DataSource | undefined;
  #checking: Promise<void> | undefined;

  constructor(needs: DatabaseNeeds, database: SecuredDatabase) {
    this.#needs = needs;
    this.#database = database;
    const { provider } = database;
    const support = sqlSupportOf(provider);
    if (provider.dialect !== 'postgres' || !support?.useSetting) return;
    support.useSetting({ name: SETTING_NAME, value: currentSettingValue });
    const source = needs.transactions.sourceNamed(provider.name, 'Row security');
    source.precondition = () => (currentValues() === SCHEMA_WORK ? undefined : this.#check(source));
    this.#source = source;
  }

  /** Fails unless row security holds. If the database is down, its first transaction makes the check. */
  async start(): Promise<void> {
    if (!this.#source) return this.#reportUnsupported();
    try {
      await this.#source.precondition?.();
    } catch (error) {
      const { code, cause } = Object(error) as { code?: unknown; cause?: unknown };
      // A provider reports whatever fails on a new connection as an outage, even a mistake in its options.
      if (cause instanceof UsageError) throw cause;
      if (code !== 503) throw error;
      this.#warn(`Row security will be checked once the database '${this.#source.name}' is available.`);
    }
  }

  #check(source: DataSource): Promise<void> {
    this.#checking ??= asSchemaWork(() => this.#runCheck(source)).finally(() => {
      this.#checking = undefined;
    });
    return this.#checking;
  }

  async #runCheck(source: DataSource): Promise<void> {
    await this.#database.sync();
    const branch = await this.#needs.transactions.outside(() => source.begin({ readOnly: true }));
    try {
      const db = builderOn('postgres', branch.connection);
      if (await checkRowSecurity(db, this.#database.wanted)) source.precondition = undefined;
    } finally {
      await branch.exit(false).catch(() => {});
    }
  }

  #reportUnsupported(): void {
    const { name, dialect } = this.#database.provider;
    const remedy =
      dialect === 'postgres' ? 'Give it useSetting() with registerSqlSupport()' : 'Use PostgreSQL';
    const message = `'row security' is on, but the provider '${name}' can't enforce it, so hand-written SQL sees every tenant's rows. ${remedy}, or turn the parameter off.`;
    if (process.env.NODE_ENV === 'production') throw new UsageError('RAVEL_ROW_SECURITY', message);
    this.#warn(message);
  }

  #warn(message: string): void {
    this.#needs.logs.logger('models').warn('%s', message);
  }
}
