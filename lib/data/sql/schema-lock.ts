import { setTimeout as sleep } from 'node:timers/promises';
import { sql, type RawBuilder } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../core/errors';
import { sqlSupportOf, type Branch, type DataSource, type Transactions } from '../transactions';
import { builderOn } from './builder';
import type { Builder, Dialect } from './dialect';
import type { SqlProvider } from './provider';

type SchemaOptions = { foreignKeys?: false };

const WAIT_SECONDS = 600;
const MAX_PAUSE_MS = 100;
/** Any number, as long as every replica uses the same one. */
const POSTGRES_LOCK = 7_261_766_065;
// MySQL's locks belong to the server, and their names have at most 64 characters.
const MYSQL_LOCK = sql`left(concat('ravel.schema.', database()), 64)`;

const timedOut = (cause?: unknown): UsageError =>
  new UsageError(
    'RAVEL_SCHEMA_LOCKED',
    `Another process has been changing the schema for over ${WAIT_SECONDS} seconds. Try again once it has finished.`,
    { cause },
  );

/**
 * Asks for the lock until it is given. A single statement that waited would be cut short by whichever
 * limit the app has set: `statement_timeout`, `lock_timeout`, `max_statement_time` or the driver's own.
 */
async function pollForLock(db: Builder, tryLock: RawBuilder<unknown>): Promise<void> {
  const deadline = Date.now() + WAIT_SECONDS * 1000;
  for (let pause = 5; ; pause = Math.min(pause * 2, MAX_PAUSE_MS)) {
    const { rows } = await sql<{ taken: unknown }>`select ${tryLock} as taken`.execute(db);
    if (Number(rows[0]?.taken)) return;
    if (Date.now() > deadline) throw timedOut();
    await sleep(pause);
  }
}

async function withMysqlLock<T>(db: Builder, work: () => Promise<T>): Promise<T> {
  await pollForLock(db, sql`get_lock(${MYSQL_LOCK}, 0)`);
  try {
    const result = await work();
    // MySQL's lock outlives transactions. Committing before its release lets the next holder see the work.
    await sql`commit`.execute(db);
    return result;
  } finally {
    // Releasing fails only when the connection is lost, which frees the lock too.
    await sql`select release_lock(${MYSQL_LOCK})`.execute(db).catch(() => {});
  }
}

/** SQLite's lock is taken as a transaction begins, and the provider stops waiting after its acquireTimeout. */
function isFileLocked(error: unknown): boolean {
  const { cause } = Object(error) as { cause?: { code?: unknown } };
  // SQLITE_BUSY comes from opening a new file while another process is still setting that file up.
  return (
    String(cause?.code).startsWith('SQLITE_BUSY') || messageOf(cause).includes('had no connection to give')
  );
}

/** Begins the transaction that `withSchemaLock` needs. */
async function beginForSchema(source: DataSource, dialect: Dialect, options: SchemaOptions): Promise<Branch> {
  // At a stricter level, PostgreSQL would take its snapshot during the wait, and miss the last holder's work.
  if (dialect !== 'sqlite')
    return source.begin(dialect === 'postgres' ? { isolation: 'read committed' } : {});
  for (const deadline = Date.now() + WAIT_SECONDS * 1000; ;) {
    try {
      return await source.begin(options);
    } catch (error) {
      if (!isFileLocked(error)) throw error;
      if (Date.now() > deadline) throw timedOut(error);
      await sleep(10);
    }
  }
}

/**
 * Runs work on the schema while no other process does. `db` is in a transaction that has read nothing
 * yet. On SQLite that transaction holds the file's one write lock already.
 */
async function withSchemaLock<T>(db: Builder, dialect: Dialect, work: () => Promise<T>): Promise<T> {
  if (dialect === 'mysql') return withMysqlLock(db, work);
  if (dialect === 'postgres')
    await pollForLock(db, sql`pg_try_advisory_xact_lock(${sql.lit(POSTGRES_LOCK)})`);
  return work();
}

/** Runs work under the schema's lock, in a transaction that no test's rollback undoes. */
export async function changeSchema<T>(
  transactions: Pick<Transactions, 'sourceNamed' | 'outside'>,
  { name, dialect }: SqlProvider,
  work: (db: Builder) => Promise<T>,
  options: SchemaOptions = {},
): Promise<T> {
  const source = transactions.sourceNamed(name, 'A change of schema');
  const branch = await transactions.outside(() => beginForSchema(source, dialect, options));
  const db = builderOn(dialect, branch.connection);
  const result = await withSchemaLock(db, dialect, () => work(db)).catch(async (error: unknown) => {
    await branch.exit(false).catch(() => {});
    throw error;
  });
  await branch.exit(true);
  return result;
}

/**
 * Inside `changeSchema`, whose builder is `locked`, runs statements that PostgreSQL refuses in a transaction.
 * There the lock ends with its transaction, so they get a second connection.
 */
export async function outsideTransaction(
  transactions: Pick<Transactions, 'sourceNamed' | 'outside'>,
  provider: SqlProvider,
  locked: Builder,
  work: (db: Builder) => Promise<unknown>,
): Promise<unknown> {
  if (provider.dialect !== 'postgres') return work(locked);
  const betweenTransactions = async (db: Builder): Promise<void> => {
    await sql`commit`.execute(db);
    await work(db).finally(() => sql`begin`.execute(db));
  };
  // A pool of one has no second connection, so the work goes on without the lock.
  if (sqlSupportOf(provider)?.poolSize() === 1) return betweenTransactions(locked);
  // A statement's snapshot can outlast it, and `create index concurrently` waits for all older snapshots.
  await sql`show transaction_isolation`.execute(locked);
  const source = transactions.sourceNamed(provider.name, 'A change of schema');
  const branch = await transactions.outside(() => source.begin({}));
  return betweenTransactions(builderOn('postgres', branch.connection)).finally(() => branch.exit(false));
}
