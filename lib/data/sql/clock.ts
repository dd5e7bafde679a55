import { sql, type RawBuilder } from 'kysely';
import type { Dialect } from './dialect';

const NOW: Record<Dialect, string> = {
  postgres: '(extract(epoch from statement_timestamp()) * 1000)::bigint',
  mysql: "(timestampdiff(microsecond, '1970-01-01', utc_timestamp(3)) div 1000)",
  sqlite: "cast(round((julianday('now') - 2440587.5) * 86400000) as integer)",
};

/** The database's time at the start of a statement, in milliseconds since 1970. All replicas agree on it. */
export const databaseNow = (dialect: Dialect): RawBuilder<number> => sql.raw(NOW[dialect]);
