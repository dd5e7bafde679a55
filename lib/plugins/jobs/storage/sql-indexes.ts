// The indexes of the jobs' tables, and how one is added to a table that is in use.
import { setTimeout as sleep } from 'node:timers/promises';
import { sql } from 'kysely';
import type { Builder, Dialect } from './sql-types';

export interface Index {
  readonly name: string;
  readonly columns: string;
  /** The rows that need it. MySQL has no partial indexes, and indexes them all. */
  readonly where: string;
}

const MYSQL_DUPLICATE_INDEX = 1061;
const MYSQL_LOCK_WAIT_TIMEOUT = 1205;
const MAX_LOCK_ATTEMPTS = 30;
const LOCK_RETRY_PAUSE = 2000;

const run = (db: Builder, statement: string): Promise<{ rows: unknown[] }> => sql.raw(statement).execute(db);

export const definitionOf = (table: string, { name, columns, where }: Index): string =>
  `${name} on ${table} (${columns}) where ${where}`;

async function addOnPostgres(db: Builder, table: string, index: Index): Promise<void> {
  const valid = `select 1 from pg_index where indexrelid = to_regclass('${index.name}') and indisvalid`;
  if ((await run(db, valid)).rows.length > 0) return;
  // A build that was cut short has left an invalid index behind.
  await run(db, `drop index concurrently if exists ${index.name}`);
  await run(db, `create index concurrently ${definitionOf(table, index)}`);
}

/** The build needs the table to itself for a moment. Others queue behind it meanwhile, so it waits only briefly. */
async function addOnMysql(db: Builder, table: string, { name, columns }: Index): Promise<void> {
  await run(db, 'set @ravel_lock_wait = @@session.lock_wait_timeout, session lock_wait_timeout = 1');
  try {
    for (let attempt = 1; ; attempt++) {
      try {
        await run(db, `alter table ${table} add index ${name} (${columns}), lock = none`);
        return;
      } catch (error) {
        const { errno } = error as { errno?: number };
        if (errno === MYSQL_DUPLICATE_INDEX) return;
        if (errno !== MYSQL_LOCK_WAIT_TIMEOUT || attempt === MAX_LOCK_ATTEMPTS) throw error;
        await sleep(LOCK_RETRY_PAUSE, undefined, { ref: false });
      }
    }
  } finally {
    await run(db, 'set session lock_wait_timeout = @ravel_lock_wait');
  }
}

/** Adds an index unless it is there. On PostgreSQL and MySQL, writes go on meanwhile. */
export function addIndex(db: Builder, dialect: Dialect, table: string, index: Index): Promise<unknown> {
  if (dialect === 'postgres') return addOnPostgres(db, table, index);
  if (dialect === 'mysql') return addOnMysql(db, table, index);
  return run(db, `create index if not exists ${definitionOf(table, index)}`);
}
