import type { Kysely, Sql } from 'kysely';

/** A migration's `up` or `down`. `sql` is Kysely's own, so that the file needs no import of it. */
export type Migration = (
  db: Kysely<Record<string, Record<string, unknown>>>,
  tools: { sql: Sql; dialect: 'postgres' | 'mysql' | 'sqlite' },
) => Promise<unknown>;
