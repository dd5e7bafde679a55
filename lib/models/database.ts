import type { Compilable, QueryResult } from 'kysely';
import type { Definition } from './definition';
import type { Values } from './field-spec';
import type { DatabaseNeeds } from './needs';
import { syncSchema } from './schema/sync';
import { wantedTables, type WantedTable } from './schema/wanted';
import {
  builderOn,
  changeSchema,
  createBuilder,
  execute,
  type Builder,
  type Dialect,
  type SqlProvider,
} from '../sql';

/** Runs a statement on the connection that the work was given. */
export type Run = (query: Compilable) => Promise<QueryResult<Values>>;

/** One provider's database, as the models use it. */
export class Database {
  readonly #needs: DatabaseNeeds;
  #isSynced = false;
  #syncing: Promise<void> | undefined;

  readonly provider: SqlProvider;
  readonly dialect: Dialect;
  readonly definitions: Definition[] = [];
  /** Each of its statements joins the current transaction, or has one of its own. */
  readonly builder: Builder;

  constructor(needs: DatabaseNeeds, provider: SqlProvider) {
    this.#needs = needs;
    this.provider = provider;
    this.dialect = provider.dialect;
    this.builder = createBuilder(this.dialect, (query) => this.join((run) => run({ compile: () => query })));
  }

  get wanted(): WantedTable[] {
    return wantedTables(this.definitions);
  }

  /** Runs work in the caller's transaction, which its failure doesn't doom, or else in one of its own. */
  async join<T>(work: (run: Run) => Promise<T>, readOnly = false): Promise<T> {
    const { transactions } = this.#needs;
    if (!this.#isSynced) await this.sync();
    if (!transactions.isOpen()) return this.#scoped({ readOnly }, work);
    const [outcome] = await this.#scoped({}, (run) => Promise.allSettled([work(run)]));
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  }

  /** Runs work that is kept or undone as a whole. Its failure leaves the caller's transaction as it was. */
  async write<T>(work: (run: Run) => Promise<T>): Promise<T> {
    if (!this.#isSynced) await this.sync();
    return this.#scoped({ propagation: 'savepoint' }, work);
  }

  /** Makes what is missing, where the app wants that: at `listen()`, or at first use if that is earlier. */
  async sync(): Promise<void> {
    const { parameters, transactions, logs } = this.#needs;
    this.#isSynced ||= !parameters.get<boolean>('sync models') && !this.provider.isInMemory;
    if (this.#isSynced) return;
    const work = (db: Builder): Promise<void> =>
      syncSchema(db, this.dialect, this.wanted, logs.logger('models'));
    const finish = (): void => void (this.#isSynced = true);

    const { name } = this.provider;
    if (this.dialect !== 'sqlite' || !(transactions.isOpen(name) || transactions.isSandboxed)) {
      this.#syncing ??= this.changeSchema(work)
        .then(finish)
        .finally(() => (this.#syncing = undefined));
      return this.#syncing;
    }
    // SQLite's only connection is taken. The tables are made in that transaction, and go if it is undone.
    await transactions.db.scoped(name, { propagation: 'savepoint' }, async ({ transaction }) => {
      await work(builderOn(this.dialect, transaction[name]));
      void transactions.db.afterCommit(finish);
    });
  }

  /** Runs work under the schema's lock, in a transaction that no test's rollback undoes. */
  changeSchema<T>(work: (db: Builder) => Promise<T>, options?: { foreignKeys?: false }): Promise<T> {
    return changeSchema(this.#needs.transactions, this.provider, work, options);
  }

  #scoped<T>(
    options: { readOnly?: boolean; propagation?: 'savepoint' },
    work: (run: Run) => Promise<T>,
  ): Promise<T> {
    const { name } = this.provider;
    return this.#needs.transactions.db.scoped(name, options, ({ transaction }) =>
      work((query) => execute(this.dialect, transaction[name], query.compile())),
    );
  }
}
