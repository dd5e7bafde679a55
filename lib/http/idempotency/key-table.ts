import { sql, type QueryResult, type RawBuilder } from 'kysely';
import {
  createBuilder,
  databaseNow,
  execute,
  OwnTables,
  runAfterTransaction,
  type Builder,
  type Dialect,
  type SqlProvider,
} from '../../data/sql';
import type { Transactions } from '../../data/transactions';
import { stillRunning } from './in-flight';
import type { KeyRow } from './key-row';

const NAME = 'ravel_idempotency_v1';
const TABLE = sql.table(NAME);

/** `id` and `fingerprint` are SHA-256 in hex, so no collation can confuse two. `expires_at` is in ms since 1970. */
async function createTable(db: Builder, dialect: Dialect): Promise<void> {
  if (dialect === 'mysql') {
    await sql`create table ${TABLE} (
      id char(64) not null primary key, fingerprint char(64), response mediumblob, expires_at bigint not null,
      index ${sql.id(`${NAME}_expiry`)} (expires_at)
    ) engine = InnoDB character set ascii collate ascii_bin`.execute(db);
    return;
  }
  await sql`create table ${TABLE} (
    id text not null primary key, fingerprint text, response ${sql.raw(dialect === 'postgres' ? 'bytea' : 'blob')},
    expires_at bigint not null
  )`.execute(db);
  await sql`create index ${sql.id(`${NAME}_expiry`)} on ${TABLE} (expires_at)`.execute(db);
}

/**
 * The keys in one database. `reserve` and `save` work in the caller's transaction.
 *
 * A key is reserved by inserting its row as already expired, so the row means nothing until `save` fills it in.
 * A second insert would wait for the first one's transaction, holding a connection all the while. So each insert
 * is preceded by an advisory lock, which can be refused at once.
 */
export class KeyTable {
  readonly tables: OwnTables;
  readonly #transactions: Transactions;
  readonly #builder: Builder;
  readonly #now: RawBuilder<unknown>;

  constructor(
    transactions: Transactions,
    readonly provider: SqlProvider,
  ) {
    this.tables = new OwnTables(transactions, provider, [{ name: NAME, create: createTable }]);
    this.#transactions = transactions;
    const { dialect } = provider;
    this.#builder = createBuilder(dialect, (query) => execute(dialect, this.#connection, query));
    this.#now = databaseNow(dialect);
  }

  /** Reserves a new key and resolves to nothing, or resolves to a used key's row. A key in use is a 409. */
  async reserve(id: string): Promise<KeyRow | undefined> {
    try {
      return await (this.provider.dialect === 'mysql' ? this.#reserveOnMysql(id) : this.#reserveByUpsert(id));
    } catch (error) {
      // At repeatable read, a key that was committed after this transaction's snapshot can't be read.
      throw this.provider.isRetryable(error) ? stillRunning(error) : error;
    }
  }

  /** Fills in a reserved key's row, to be kept for `lifetime` ms. */
  async save(id: string, { fingerprint, response }: KeyRow, lifetime: number): Promise<void> {
    await this.#run(sql`update ${TABLE} set fingerprint = ${fingerprint}, response = ${response},
      expires_at = ${this.#now} + ${sql.lit(lifetime)} where id = ${id}`);
  }

  /** Deletes up to `limit` expired keys in transactions of its own, and resolves to their number. */
  async deleteExpired(limit: number): Promise<number> {
    const { db } = this.#transactions;
    const { name, dialect } = this.provider;
    // This read takes no lock. On MySQL, locking a range of the expiry index would hold up new keys.
    const expired = await db.scoped(name, { readOnly: true }, () =>
      this.#ids(sql`select id from ${TABLE}
        where expires_at <= ${this.#now} order by expires_at limit ${sql.lit(limit)}`),
    );
    if (expired.length === 0) return 0;
    // With binlog_format=STATEMENT, MySQL refuses to write at read committed.
    const isolation = dialect === 'mysql' ? 'repeatable read' : 'read committed';
    return db.scoped(name, { isolation }, () => this.#deleteIfExpired(expired));
  }

  /** Waits for no request's lock, and leaves a key that has been used again in the meantime. */
  async #deleteIfExpired(candidates: string[]): Promise<number> {
    const { dialect } = this.provider;
    const byId = sql.raw(dialect === 'mysql' ? 'force index (primary)' : '');
    const locking = sql.raw(dialect === 'sqlite' ? '' : 'for update skip locked');
    const ids = await this.#ids(sql`select id from ${TABLE} ${byId}
      where id in (${sql.join(candidates)}) and expires_at <= ${this.#now} ${locking}`);
    if (dialect === 'mysql') {
      // Given a list, MySQL may scan the table instead, and would then wait for each row that a request holds.
      for (const id of ids) await this.#run(sql`delete from ${TABLE} where id = ${id}`);
    } else if (ids.length > 0) {
      await this.#run(sql`delete from ${TABLE} where id in (${sql.join(ids)})`);
    }
    return ids.length;
  }

  async #ids(query: RawBuilder<{ id: string }>): Promise<string[]> {
    const { rows } = await this.#run(query);
    return rows.map(({ id }) => id);
  }

  async #reserveByUpsert(id: string): Promise<KeyRow | undefined> {
    // SQLite needs no lock of ours, because it has one writer at a time.
    const isLocked =
      this.provider.dialect === 'postgres'
        ? sql`pg_try_advisory_xact_lock(${String(BigInt(`0x${id.slice(0, 15)}`))}::bigint)`
        : sql`true`;
    const { numAffectedRows } = await this.#run(sql`insert into ${TABLE} (id, expires_at)
      select ${id}, 0 where ${isLocked}
      on conflict (id) do update set expires_at = 0 where ${TABLE}.expires_at <= ${this.#now}`);
    if (numAffectedRows) return undefined;
    return (await this.#find(id)) ?? Promise.reject(stillRunning());
  }

  async #reserveOnMysql(id: string): Promise<KeyRow | undefined> {
    // In a test's sandbox all requests share one connection, which is never given back.
    if (!this.#transactions.isSandboxed && !(await this.#lockOnMysql(id)))
      return (await this.#find(id)) ?? Promise.reject(stillRunning());
    const insert = sql`insert ignore into ${TABLE} (id, expires_at) values (${id}, 0)`;
    if ((await this.#run(insert)).numAffectedRows) return undefined;
    // Only a locking read sees a row that is newer than the snapshot. An expired row is reserved by that lock.
    return this.#find(id, 'lock in share mode');
  }

  /** MySQL's named locks belong to the whole server, and outlast a transaction unless they are released. */
  async #lockOnMysql(id: string): Promise<boolean> {
    const name = `sha2(concat(database(), '${id}'), 256)`;
    runAfterTransaction(this.provider, this.#connection, `do release_lock(${name})`);
    const { rows } = await this.#run(sql<{ taken: unknown }>`select get_lock(${sql.raw(name)}, 0) as taken`);
    return Number(rows[0]?.taken) === 1;
  }

  async #find(id: string, locking = ''): Promise<KeyRow | undefined> {
    const { rows } = await this.#run(sql<KeyRow>`select fingerprint, response from ${TABLE}
      where id = ${id} and expires_at > ${this.#now} ${sql.raw(locking)}`);
    return rows[0];
  }

  get #connection(): unknown {
    return this.#transactions.db.current(this.provider.name);
  }

  #run<Row>(statement: RawBuilder<Row>): Promise<QueryResult<Row>> {
    return statement.execute(this.#builder);
  }
}
