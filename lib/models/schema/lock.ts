import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import { UsageError } from '../../../decorators/usage-error';
import { messageOf } from '../../errors/faults';
import type { Link, Source } from '../../transactions/source';
import type { Builder, Dialect } from '../sql/dialect';

const WAIT_SECONDS = 600;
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

async function onMysql<T>(db: Builder, work: () => Promise<T>): Promise<T> {
  const { rows } = await sql<{
    got: unknown;
  }>`select get_lock(${MYSQL_LOCK}, ${WAIT_SECONDS}) as got`.execute(db);
  if (!Number(rows[0]?.got)) throw timedOut();
  try {
    const result = await work();
    // This lock outlives transactions, and the next holder has to see what was done.
    await sql`commit`.execute(db);
    return result;
  } finally {
    // It fails only when the connection is lost, which frees the lock too.
    await sql`select release_lock(${MYSQL_LOCK})`.execute(db).catch(() => {});
  }
}

async function lockPostgres(db: Builder): Promise<void> {
  await sql`set local lock_timeout = ${sql.lit(WAIT_SECONDS * 1000)}`.execute(db);
  await sql`select pg_advisory_xact_lock(${sql.lit(POSTGRES_LOCK)})`.execute(db).catch((error: unknown) => {
    throw (error as { code?: string }).code === '55P03' ? timedOut(error) : error;
  });
  await sql`set local lock_timeout to default`.execute(db);
}

/** On SQLite, beginning is the wait for the lock, which the provider gives up after its acquireTimeout. */
function isFileLocked(error: unknown): boolean {
  const { cause } = Object(error) as { cause?: { code?: unknown } };
  // Opening has a wait of its own, for a process that is setting a new file up.
  return (
    String(cause?.code).startsWith('SQLITE_BUSY') || messageOf(cause).includes('had no connection to give')
  );
}

/** Begins the transaction that `withSchemaLock` needs. */
export async function beginForSchema(source: Source, dialect: Dialect): Promise<Link> {
  // PostgreSQL may be set to take its snapshot as it waits for the lock, and so miss the last holder's work.
  if (dialect !== 'sqlite')
    return source.begin(dialect === 'postgres' ? { isolation: 'read committed' } : {});
  for (const deadline = Date.now() + WAIT_SECONDS * 1000; ;) {
    try {
      return await source.begin({});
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
export async function withSchemaLock<T>(db: Builder, dialect: Dialect, work: () => Promise<T>): Promise<T> {
  if (dialect === 'mysql') return onMysql(db, work);
  if (dialect === 'postgres') await lockPostgres(db);
  return work();
}
