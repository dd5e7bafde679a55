import { sql } from 'kysely';
import type { Builder, Dialect } from '../../data/sql';
import type { StepContext } from './steps';

/** Runs steps on a connection, giving them what they may ask about it. */
export async function withStepContext<T>(
  db: Builder,
  dialect: Dialect,
  work: (context: StepContext) => Promise<T>,
): Promise<T> {
  if (dialect !== 'mysql') return work({ dialect, database: '' });
  const { rows } = await sql<{ name: string | null; isSafe: unknown }>`
    select database() as name, @@sql_safe_updates as isSafe`.execute(db);
  const context = { dialect, database: rows[0]?.name ?? '' };
  if (!Number(rows[0]?.isSafe)) return work(context);

  // This mode refuses an update of every row, which is how a new column is filled.
  await sql`set session sql_safe_updates = 0`.execute(db);
  try {
    return await work(context);
  } finally {
    // This fails only on a lost connection, and must not hide the error that says so.
    await sql`set session sql_safe_updates = 1`.execute(db).catch(() => {});
  }
}
